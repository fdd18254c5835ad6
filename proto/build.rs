fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=control.proto");
    // The commands carry dialect keys, which must never be printed.
    tonic_prost_build::configure()
        .skip_debug([".testbed.control.PeerKeys"])
        .compile_fds(protox::compile(["control.proto"], ["."])?)?;
    Ok(())
}
