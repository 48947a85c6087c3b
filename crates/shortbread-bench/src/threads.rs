//! Two threads on one jar.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use shortbread::Jar;

use crate::peers::{Exchange, Reqwest, Subject};
use crate::race::{Scale, race};
use crate::table::{self, Target};
use crate::workload::{Crawl, Shape};

pub fn run(scale: Scale) {
    different_sites(scale);
    same_site(scale);
}

fn different_sites(scale: Scale) {
    let sites = scale.size(1_000);
    let [a, b] = &[(0, 0..sites / 2), (1, sites / 2..sites)]
        .map(|(core, half)| Worker::start(core, Crawl::new(Shape::Sites, half)));
    let [shared, apart] = &[(); 2].map(|()| filled::<Jar>(&Crawl::sites(sites)));
    let [one, two, unshared] = race(
        scale,
        [
            &mut |count| share(count, &[(a, shared)]),
            &mut |count| share(count, &[(a, shared), (b, shared)]),
            &mut |count| share(count, &[(a, shared), (b, apart)]),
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
    let name = "the same with a jar each (the machine's ceiling)";
    table::row(name, &table::time(&unshared), &against, one.over(&unshared), Target::None);
}

fn same_site(scale: Scale) {
    let site = Crawl::sites(1);
    let [a, b] = &[0, 1].map(|core| Worker::start(core, site.clone()));
    let (jar, reqwest) = (&filled::<Jar>(&site), &filled::<Reqwest>(&site));
    let [ours, theirs] = race(
        scale,
        [&mut |count| share(count, &[(a, jar), (b, jar)]), &mut |count| {
            share(count, &[(a, reqwest), (b, reqwest)])
        }],
    );
    table::faster("2 threads, 90% reads, the same site", &ours, ("reqwest", &theirs), 1.0, None);
}

fn filled<S: Subject + 'static>(crawl: &Crawl) -> Arc<dyn Exchange> {
    Arc::new(S::filled(crawl))
}

/// How long `count` operations take at the rate that the workers reach together.
fn share(count: usize, workers: &[(&Worker, &Arc<dyn Exchange>)]) -> Duration {
    let (start, done) = (Arc::new(Barrier::new(workers.len())), Arc::new(AtomicBool::new(false)));
    for &(worker, jar) in workers {
        let turn = Turn {
            jar: jar.clone(),
            max_steps: count / workers.len() + 1,
            start: start.clone(),
            done: done.clone(),
        };
        worker.turns.send(turn).unwrap();
    }
    let (steps, times): (Vec<_>, Vec<_>) =
        workers.iter().map(|(worker, _)| worker.results.recv().unwrap()).unzip();
    let (began, ended): (Vec<_>, Vec<_>) = times.into_iter().unzip::<Instant, Instant, _, _>();
    let took = *ended.iter().max().unwrap() - *began.iter().min().unwrap();
    took.mul_f64(count as f64 / steps.iter().sum::<usize>() as f64)
}

struct Turn {
    jar: Arc<dyn Exchange>,
    max_steps: usize,
    start: Arc<Barrier>,
    /// The first to finish stops the other, so that no time counts in which one works alone.
    done: Arc<AtomicBool>,
}

/// A thread that lasts, as a crawler's do, with a core of its own.
struct Worker {
    turns: mpsc::Sender<Turn>,
    results: mpsc::Receiver<(usize, (Instant, Instant))>,
}

impl Worker {
    fn start(core: usize, mut crawl: Crawl) -> Worker {
        let ((turns, queue), (report, results)) = (mpsc::channel::<Turn>(), mpsc::channel());
        thread::spawn(move || {
            crate::pin_to_core(core);
            // Made once, since making them takes far longer than using them. There are enough
            // responses that a cookie never gets the value that it already has.
            let pages: Vec<_> = (0..4 * crawl.hosts.len()).map(|_| crawl.page()).collect();
            let responses: Vec<_> = (0..2 * crawl.hosts.len().next_multiple_of(10))
                .map(|_| crawl.response(1))
                .collect();
            let (mut pages, mut responses) = (pages.iter().cycle(), responses.iter().cycle());
            for Turn { jar, max_steps, start, done } in queue {
                start.wait();
                let (began, mut steps) = (Instant::now(), 0);
                while steps == 0 || (steps < max_steps && !done.load(Ordering::Relaxed)) {
                    jar.store(responses.next().unwrap());
                    assert!(pages.by_ref().take(9).all(|page| jar.header(page).is_some()));
                    steps += 10;
                }
                done.store(true, Ordering::Relaxed);
                report.send((steps, (began, Instant::now()))).unwrap();
            }
        });
        Worker { turns, results }
    }
}
