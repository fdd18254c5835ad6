//! Times the reading of files of a usual size, and of ten times that size.

#[path = "../tests/model/sized.rs"]
mod sized;

use std::time::Instant;

fn main() {
    println!("{:<14} {:>6} {:>9} {:>12} {:>6}", "input", "size", "ms", "ms at 10 ×", "ratio");
    for shape in sized::SHAPES {
        let [usual, large] = [shape.usual, 10 * shape.usual].map(|size| {
            let text = (shape.text)(size);
            let times = (0..30).map(|_| {
                let start = Instant::now();
                (shape.read)(&text).expect("the input is valid");
                start.elapsed().as_secs_f64() * 1e3
            });
            times.fold(f64::INFINITY, f64::min)
        });
        println!("{:<14} {:>6} {usual:>9.2} {large:>12.2} {:>6.1}", shape.name, shape.usual, large / usual);
    }
}
