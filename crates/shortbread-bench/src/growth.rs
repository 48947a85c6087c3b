//! How cost grows with input. Each row compares the cost per item at a size with that at a tenth
//! of it, so linear growth gives about 1 and quadratic growth about 10.

use std::time::Duration;

use http::HeaderMap;
use shortbread::{CookieFiles, Format, Jar};
use shortbread_tests::{headers, heap, set_cookies, url};
use url::Url;

use crate::peers::{Exchange, Subject};
use crate::race::{Scale, timed};
use crate::table::{self, Target, count};
use crate::workload::Crawl;

type Responses = Vec<(Url, HeaderMap)>;
/// Makes the responses for an attack of some size.
type Attack = fn(usize) -> Responses;

pub fn files(scale: Scale) {
    let sizes = [scale.size(100_000) / 10 * 10, scale.size(1_000_000) / 10 * 10];
    let jars = sizes.map(|cookies| Jar::filled(&Crawl::sites(cookies / 10)));
    for format in [Format::Netscape, Format::Json, Format::Playwright] {
        let files = jars.each_ref().map(|jar| {
            let mut file = Vec::new();
            jar.save_to(&mut file, format).unwrap();
            file
        });
        load_rows(&format!("load {format:?}, {}", count(sizes[1], "cookie")), sizes, &files, sizes);
    }
    let sizes = [scale.size(100_000) / 10, scale.size(100_000)];
    let name = format!("load a HAR with 1 kB bodies, {}", count(sizes[1], "request"));
    load_rows(&name, sizes, &sizes.map(har), sizes.map(|requests| 2 * requests.div_ceil(10)));
}

/// Each site gets ten requests. Each request has a cookie that no response set, and its response
/// renews another.
fn har(requests: usize) -> Vec<u8> {
    let body = "x".repeat(1000);
    let entry = |n: usize| {
        format!(
            r#"{{"request":{{"url":"https://www.site{}.test/","headers":[{{"name":"Cookie","value":"theme=dark"}}]}},
            "response":{{"headers":[{{"name":"Set-Cookie","value":"sid={n}"}}],"content":{{"text":"{body}"}}}}}}"#,
            n / 10
        )
    };
    let entries: Vec<_> = (0..requests).map(entry).collect();
    format!(r#"{{"log":{{"entries":[{}]}}}}"#, entries.join(",")).into()
}

/// The time and the heap for each item, in loading files of `sizes` items that give `cookies`.
fn load_rows(name: &str, sizes: [usize; 2], files: &[Vec<u8>; 2], cookies: [usize; 2]) {
    let load = |index: usize| {
        let jar = Jar::empty();
        timed(|| assert_eq!(jar.load_from(&files[index][..]).unwrap().loaded(), cookies[index]))
    };
    time_row(&format!("{name}: time each"), sizes, load);
    let [few, many] =
        [0, 1].map(|index| heap::measure(|| load(index)).1.peak as f64 / sizes[index] as f64);
    let against = format!("at {}: {few:.0} B", count(sizes[0], "item"));
    let name = format!("{name}: peak heap each");
    table::row(&name, &format!("{many:.0} B"), &against, many / few, Target::None);
}

pub fn hostile(scale: Scale) {
    fn one(target: &str, headers: HeaderMap) -> Responses {
        vec![(url(&format!("https://{target}")), headers)]
    }
    fn each_host(hosts: impl Iterator<Item = String>) -> Responses {
        hosts.flat_map(|host| one(&host, set_cookies(["a=1; Max-Age=600"]))).collect()
    }
    let cases: [(&str, usize, Attack); 7] = [
        ("`Set-Cookie` line", 100_000, |size| {
            one("evil.test", set_cookies((0..size).map(|n| format!("c{n}=1"))))
        }),
        ("`Delete-Cookie` name", 100_000, |size| {
            let names: Vec<_> = (0..size).map(|n| format!("\"c{n}\"")).collect();
            one("evil.test", headers(&[("delete-cookie", &names.join(", "))]))
        }),
        ("attribute", 10_000, |size| {
            one("evil.test", set_cookies(["a=1".to_owned() + &"; Path=/".repeat(size)]))
        }),
        ("subdomain", 1_000_000, |size| each_host((0..size).map(|n| format!("h{n}.evil.test")))),
        ("site", 1_000_000, |size| each_host((0..size).map(|n| format!("site{n}.test")))),
        ("host label", 100_000, |size| {
            one(&("a.".repeat(size) + "evil.test"), set_cookies(["a=1; Domain=evil.test"]))
        }),
        ("path segment", 100_000, |size| {
            one(
                &("evil.test".to_owned() + &"/p".repeat(size)),
                set_cookies(["a=1", "b=1; Path=/p"]),
            )
        }),
    ];
    for (item, size, make) in cases {
        let sizes = [scale.size(size) / 10, scale.size(size)];
        let inputs = sizes.map(make);
        time_row(&format!("hostile, {}: time each", count(sizes[1], item)), sizes, |index| {
            let jar = Jar::new();
            timed(|| {
                for response in &inputs[index] {
                    jar.store(response);
                    jar.header(&response.0);
                }
            })
        });
    }
}

/// The median of three turns each.
fn time_row(name: &str, sizes: [usize; 2], run: impl Fn(usize) -> Duration) {
    let rounds = [(); 3].map(|()| [0, 1].map(&run));
    let [few, many] = [0, 1].map(|index| {
        let mut times = rounds.map(|round| round[index]);
        times.sort();
        times[1].as_nanos() as f64 / sizes[index] as f64
    });
    let against = format!("at {}: {}", count(sizes[0], "item"), table::nanos(few));
    table::row(name, &table::nanos(many), &against, many / few, Target::None);
}
