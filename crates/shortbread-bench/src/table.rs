//! Prints the results as a Markdown table.

use crate::race::Laps;

/// What a row must reach, and what it aims for.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64, Option<f64>),
    AtMost(f64, Option<f64>),
    None,
}

pub fn header() {
    println!("| Row | shortbread | Against | Ratio | Must | Aim |\n|---|--:|--:|--:|---|---|");
}

pub fn row(name: &str, ours: &str, theirs: &str, ratio: f64, target: Target) {
    let judge = |sign, limit: f64, met| {
        format!(
            "{sign} {}: {}",
            (limit * 100.0).round() / 100.0,
            if met { "met" } else { "**missed**" }
        )
    };
    let [must, aim] = match target {
        Target::AtLeast(must, aim) => {
            [Some(must), aim].map(|at| at.map(|at| judge('≥', at, ratio >= at)))
        }
        Target::AtMost(must, aim) => {
            [Some(must), aim].map(|at| at.map(|at| judge('≤', at, ratio <= at)))
        }
        Target::None => [None, None],
    }
    .map(Option::unwrap_or_default);
    let digits = if ratio < 100.0 { 2 } else { 0 };
    println!("| {name} | {ours} | {theirs} | {ratio:.digits$}x | {must} | {aim} |");
}

/// The ratio is how many times as fast we are.
pub fn faster(name: &str, ours: &Laps, (peer, theirs): (&str, &Laps), must: f64, aim: Option<f64>) {
    row(
        name,
        &time(ours),
        &format!("{peer} {}", time(theirs)),
        theirs.over(ours),
        Target::AtLeast(must, aim),
    );
}

/// The ratio is how many times as long we take.
pub fn within(name: &str, ours: &Laps, (peer, theirs): (&str, &Laps), target: Target) {
    row(name, &time(ours), &format!("{peer} {}", time(theirs)), ours.over(theirs), target);
}

pub fn time(laps: &Laps) -> String {
    nanos(laps.nanos())
}

pub fn nanos(nanos: f64) -> String {
    match nanos {
        ..10.0 => format!("{nanos:.2} ns"),
        ..1e3 => format!("{nanos:.0} ns"),
        ..1e6 => format!("{:.1} µs", nanos / 1e3),
        _ => format!("{:.1} ms", nanos / 1e6),
    }
}

/// `1 site`, `1,000 sites`.
pub fn count(number: usize, noun: &str) -> String {
    let mut digits = number.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {noun}{}", if number == 1 { "" } else { "s" })
}
