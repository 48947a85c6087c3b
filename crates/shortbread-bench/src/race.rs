//! Runs contenders in turns, so that whatever the machine does befalls them all.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// Inputs are made this many at a time, off the clock.
pub const BATCH: usize = 256;

#[derive(Clone, Copy)]
pub struct Scale {
    pub tiny: bool,
}

impl Scale {
    pub fn size(self, full: usize) -> usize {
        if self.tiny { full.min(BATCH + full / 1000) } else { full }
    }

    fn rounds(self) -> usize {
        if self.tiny { 1 } else { 41 }
    }

    fn turn(self) -> Duration {
        Duration::from_millis(if self.tiny { 1 } else { 30 })
    }
}

/// Does that many operations, and gives the time that counts.
pub type Contender<'a> = &'a mut dyn FnMut(usize) -> Duration;

/// Nanoseconds for one operation, in each round.
pub struct Laps(Vec<f64>);

impl Laps {
    pub fn nanos(&self) -> f64 {
        median(self.0.clone())
    }

    /// How many times as long as `other` this took: the median of the rounds' ratios.
    pub fn over(&self, other: &Laps) -> f64 {
        median(self.0.iter().zip(&other.0).map(|(this, other)| this / other).collect())
    }
}

pub fn race<const N: usize>(scale: Scale, mut contenders: [Contender<'_>; N]) -> [Laps; N] {
    // Finding how many operations fill a turn is also the warm-up.
    let counts = contenders.each_mut().map(|run| {
        let mut count = 1;
        loop {
            let took = run(count);
            if took >= scale.turn() / 2 {
                return (count as f64 * scale.turn().div_duration_f64(took)).ceil() as usize;
            }
            count *= 2;
        }
    });
    let mut laps = [(); N].map(|()| Laps(Vec::new()));
    for round in 0..scale.rounds() {
        for index in (0..N).map(|turn| (turn + round) % N) {
            let took = contenders[index](counts[index]);
            laps[index].0.push(took.as_nanos() as f64 / counts[index] as f64);
        }
    }
    laps
}

/// A contender that times `operation` on fresh inputs, and runs `afterwards` on each off the clock.
pub fn contender<I, T>(
    mut input: impl FnMut() -> I,
    operation: impl Fn(&I) -> T,
    afterwards: impl Fn(&I),
) -> impl FnMut(usize) -> Duration {
    move |count| {
        let mut batch = |start: usize| {
            let inputs: Vec<_> = (start..count.min(start + BATCH)).map(|_| input()).collect();
            let took = timed(|| inputs.iter().for_each(|input| drop(black_box(operation(input)))));
            inputs.iter().for_each(&afterwards);
            took
        };
        (0..count).step_by(BATCH).map(&mut batch).sum()
    }
}

pub fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
