//! Two threads on one jar.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use shortbread::Jar;

use crate::peers::Subject;
use crate::race::{Scale, race};
use crate::table::{self, Target};
use crate::workload::{Crawl, Shape};

/// Made once, since making them takes far longer than using them.
const STEPS: usize = 4096;

pub fn run(scale: Scale) {
    let sites = scale.size(1_000);
    let halves = [0..sites / 2, sites / 2..sites].map(|half| Crawl::new(Shape::Sites, half));
    let [shared, apart] = [(); 2].map(|()| Jar::filled(&Crawl::sites(sites)));
    let [a, b] = &halves;
    let [one, two, unshared] = race(
        scale,
        [
            &mut |count| work(&[(&shared, a)], count),
            &mut |count| work(&[(&shared, a), (&shared, b)], count),
            &mut |count| work(&[(&shared, a), (&apart, b)], count),
        ],
    );
    table::faster(
        "2 threads, 90% reads, different sites",
        &two,
        ("1 thread", &one),
        1.6,
        Some(1.9),
    );
    let against = format!("1 thread {}", table::time(&one));
    table::row(
        "the same with a jar each (the machine's ceiling)",
        &table::time(&unshared),
        &against,
        one.over(&unshared),
        Target::None,
    );
}

/// Shares `count` operations among a thread for each entry.
fn work(threads: &[(&Jar, &Crawl)], count: usize) -> Duration {
    let start = Barrier::new(threads.len());
    let run = |jar: &Jar, mut crawl: Crawl| {
        let mut writer = crawl.clone();
        let pages: Vec<_> = (0..STEPS).map(|_| crawl.page()).collect();
        // An odd count, so that a cookie does not get the value that it already has.
        let responses: Vec<_> = (0..STEPS - 1).map(|_| writer.response(1)).collect();
        start.wait();
        let began = Instant::now();
        for step in 0..count / threads.len() {
            match step % 10 {
                0 => jar.store(&responses[step / 10 % responses.len()]),
                _ => assert!(jar.header(&pages[step % STEPS]).is_some()),
            }
        }
        (began, Instant::now())
    };
    let (began, ended): (Vec<_>, Vec<_>) = thread::scope(|scope| {
        let running: Vec<_> =
            threads.iter().map(|&(jar, crawl)| scope.spawn(|| run(jar, crawl.clone()))).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).unzip()
    });
    *ended.iter().max().unwrap() - *began.iter().min().unwrap()
}
