//! A jar for each user, as load testers and multi-account clients keep them.

use std::hint::black_box;

use http::HeaderMap;
use shortbread::Jar;
use shortbread_tests::{heap, set_cookies, url};
use url::Url;

use crate::peers::{Exchange, Reqwest};
use crate::race::{Scale, race, timed};
use crate::table::{self, Target, count};

const COOKIES: usize = 3;

pub fn run(scale: Scale) {
    let jars = scale.size(20_000);
    let empty = bytes_each(jars, Jar::new);
    let name = "heap of an empty jar";
    table::row(name, &format!("{empty:.0} B"), "256 B", empty / 256.0, Target::AtMost(1.0, None));

    // The last is just past the size at which a jar takes on its shards.
    for sites in [1, 10, 65] {
        let (visits, jars) = (&first_visits(sites), jars / sites);
        let size = format!("{}, {COOKIES} cookies each", count(sites, "site"));
        let (ours, theirs) = (|| used(Jar::new(), visits), || used(Reqwest::default(), visits));

        let heaps = [bytes_each(jars, ours), bytes_each(jars, theirs)];
        table::row(
            &format!("heap of a jar: {size}"),
            &format!("{:.0} B", heaps[0]),
            &format!("reqwest {:.0} B", heaps[1]),
            heaps[1] / heaps[0],
            Target::AtLeast(1.0, Some(2.0)),
        );
        merge_freed_blocks();
        let [ours, theirs] = race(
            scale,
            [&mut |count| timed(|| hold_and_drop(count, jars, ours)), &mut |count| {
                timed(|| hold_and_drop(count, jars, theirs))
            }],
        );
        let name = format!("make, use and drop a jar: {size}");
        table::faster(&name, &ours, ("reqwest", &theirs), 1.0, Some(2.0));
    }
}

/// Host-only cookies on one path, which is what reqwest's jar holds most cheaply.
fn first_visits(sites: usize) -> Vec<(Url, HeaderMap)> {
    let lines = || (0..COOKIES).map(|n| format!("name{n:04}={n:032}; Path=/; HttpOnly"));
    (0..sites)
        .map(|site| (url(&format!("https://www.site{site}.com/")), set_cookies(lines())))
        .collect()
}

/// One response and one lookup for each site.
fn used<J: Exchange>(jar: J, visits: &[(Url, HeaderMap)]) -> J {
    for visit in visits {
        jar.store(visit);
        assert_eq!(jar.header(&visit.0).unwrap().len(), COOKIES * 43 - 2);
    }
    jar
}

/// The handle counts too, since reqwest's jar is held by value.
fn bytes_each<J>(jars: usize, make: impl Fn() -> J) -> f64 {
    let (_held, usage) = heap::measure(|| (0..jars).map(|_| make()).collect::<Vec<_>>());
    usage.kept as f64 / jars as f64
}

/// Makes `count` jars, with up to `together` alive at a time.
fn hold_and_drop<J>(count: usize, together: usize, make: impl Fn() -> J) {
    for start in (0..count).step_by(together) {
        let jars = start..count.min(start + together);
        drop(black_box(jars.map(|_| make()).collect::<Vec<_>>()));
    }
    merge_freed_blocks();
}

/// glibc puts off merging small freed blocks until someone asks for a large one. Asking now makes
/// each contender pay for its own.
fn merge_freed_blocks() {
    drop(black_box(Vec::<u8>::with_capacity(64 << 10)));
}
