use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;

use fastrand::Rng;
use shortbread::{Cause, Jar, PublicSuffixes};
use shortbread_tests::{TestClock, headers, sent, url};

/// How many reads must have been under way when a write ended.
const MIN_OVERLAPS: usize = 200;
const MAX_WRITES: usize = 20_000_000;

/// Tells the other threads to stop when this one ends, even by a panic.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Calls `write` with 0, 1, 2 and so on while two threads repeat `read`. It writes `min_writes`
/// times, and then goes on until enough reads have overlapped a write.
fn while_reading(read: impl Fn() + Sync, min_writes: usize, write: impl Fn(usize)) {
    let (stop, writes, overlaps) =
        (AtomicBool::new(false), AtomicUsize::new(0), AtomicUsize::new(0));
    thread::scope(|scope| {
        let _stop = StopOnDrop(&stop);
        for _ in 0..2 {
            scope.spawn(|| {
                let _stop = StopOnDrop(&stop);
                while !stop.load(Relaxed) {
                    let before = writes.load(Relaxed);
                    read();
                    if writes.load(Relaxed) != before {
                        overlaps.fetch_add(1, Relaxed);
                    }
                }
            });
        }
        for n in 0..MAX_WRITES {
            if stop.load(Relaxed) || (n >= min_writes && overlaps.load(Relaxed) >= MIN_OVERLAPS) {
                break;
            }
            write(n);
            writes.fetch_add(1, Relaxed);
        }
    });
    assert!(overlaps.into_inner() >= MIN_OVERLAPS, "the threads did not run concurrently");
}

#[test]
fn delete_then_set_is_atomic() {
    let (jar, shop) = (Jar::new(), url("https://www.shop.test/"));
    jar.set_cookie(&shop, "a=start").unwrap();
    let read = || assert_eq!(sent(&jar, "https://www.shop.test/x").matches("a=").count(), 1);
    while_reading(read, 30_000, |n| {
        // Each cookie has a different scope, so that a missed deletion would show as a second cookie.
        let line = format!("a={n}; {}", ["Path=/", "Path=/x", "Domain=shop.test"][n % 3]);
        jar.receive(&shop, &headers(&[("delete-cookie", "\"a\""), ("set-cookie", &line)]));
    });
}

#[test]
fn a_change_of_suffix_list_hides_no_cookie() {
    let jar = Jar::new();
    jar.set_cookie(&url("https://www.shop.co.uk/"), "a=1").unwrap();
    let lists = [PublicSuffixes::empty(), PublicSuffixes::default()];
    while_reading(
        || assert_eq!((jar.len(), sent(&jar, "https://www.shop.co.uk/").as_str()), (1, "a=1")),
        2_000,
        |n| jar.set_public_suffixes(lists[n % 2].clone()),
    );
}

#[test]
fn a_duplicate_is_consistent_while_the_suffix_list_changes() {
    let jar = Jar::new();
    jar.set_cookie(&url("https://www.shop.co.uk/"), "a=1").unwrap();
    let lists = [PublicSuffixes::empty(), PublicSuffixes::default()];
    while_reading(
        || assert_eq!(sent(&jar.duplicate(), "https://www.shop.co.uk/"), "a=1"),
        20_000,
        |n| jar.set_public_suffixes(lists[n % 2].clone()),
    );
}

#[test]
fn the_count_is_exact_after_concurrent_sets_deletes_and_evictions() {
    let clock = TestClock::today();
    let jar = clock.jar().max_cookies(150).max_cookies_per_site(8).max_cookies_per_host(5).build();
    let (balance, evictions) = (Arc::new(AtomicIsize::new(0)), Arc::new(AtomicIsize::new(0)));
    let counters = (balance.clone(), evictions.clone());
    let _subscription = jar.subscribe(move |change| {
        counters.0.fetch_add(
            match change.cause() {
                Cause::Set => 1,
                Cause::Replaced => 0,
                _ => -1,
            },
            Relaxed,
        );
        counters.1.fetch_add((change.cause() == Cause::Evicted).into(), Relaxed);
    });
    let (steps, overlaps) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let start = Barrier::new(4);
    let work = |seed| {
        let mut rng = Rng::with_seed(seed);
        start.wait();
        for step in 0..1_000_000 {
            if step >= 15_000 && overlaps.load(Relaxed) >= MIN_OVERLAPS {
                break;
            }
            let before = steps.load(Relaxed);
            let target = url(&format!("https://h{}.site{}.test/", rng.u8(..3), rng.u8(..40)));
            let name = rng.u8(..12);
            match rng.u16(..1000) {
                0 => drop(jar.clear_domain("site1.test")),
                1..10 => clock.wait(1),
                10..200 => {
                    jar.receive(&target, &headers(&[("delete-cookie", &format!("\"c{name}\""))]))
                }
                200..400 => drop(jar.cookie_header(&target)),
                _ => {
                    let set =
                        jar.set_cookie(&target, format!("c{name}=1; Max-Age={}", rng.u8(..20)));
                    assert!(matches!(set, Ok(()) | Err(shortbread::Refusal::NoRoom)));
                }
            }
            if steps.fetch_add(1, Relaxed) != before {
                overlaps.fetch_add(1, Relaxed);
            }
        }
    };
    thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    assert!(overlaps.into_inner() >= MIN_OVERLAPS, "the threads did not run concurrently");
    assert!((1..=150).contains(&jar.len()));
    assert!(evictions.load(Relaxed) > 1000);
    assert_eq!(jar.len(), jar.cookies().len());
    assert_eq!(jar.len() as isize, balance.load(Relaxed));
}
