# The image for `--image`, where the engine cannot run the testbed binary that drives it.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /source/target/release/testbed /usr/local/bin/testbed
ENTRYPOINT ["testbed"]
