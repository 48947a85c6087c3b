//! A HAR loads as the jar that the browser had at the end.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};
use shortbread::{CookieFiles, FileErrorKind, Jar, LoadReport, Position, Refusal, Skip};
use shortbread_tests::{TODAY, TestClock, fixture, heap};

use crate::{empty_jar, listed, load};

type Headers<'a> = &'a [(&'a str, &'a str)];

fn entry(url: &str, request: Headers<'_>, response: Headers<'_>) -> Value {
    let list = |headers: Headers<'_>| -> Vec<_> {
        headers.iter().map(|(name, value)| json!({"name": name, "value": value})).collect()
    };
    json!({"request": {"url": url, "headers": list(request)}, "response": {"headers": list(response)}})
}

fn sets(url: &str, line: &str) -> Value {
    entry(url, &[], &[("Set-Cookie", line)])
}

fn sends(url: &str, header: &str) -> Value {
    entry(url, &[("cookie", header)], &[])
}

/// Entries with no start of their own begin a minute apart, an hour before today.
fn har(entries: impl IntoIterator<Item = Value>) -> Value {
    let stamped = entries.into_iter().enumerate().map(|(minute, mut entry)| {
        let start = json!(format!("2026-12-20T23:{minute:02}:00Z"));
        entry.as_object_mut().unwrap().entry("startedDateTime").or_insert(start);
        entry
    });
    json!({"log": {"entries": stamped.collect::<Vec<_>>()}})
}

fn play(entries: impl IntoIterator<Item = Value>) -> (Jar, LoadReport) {
    load(har(entries).to_string())
}

fn at(second: u32, milliseconds: u32, mut entry: Value) -> Value {
    entry["startedDateTime"] = json!(format!("2026-12-20T23:00:{second:02}Z"));
    entry["time"] = json!(milliseconds);
    entry
}

#[test]
fn a_response_from_the_browsers_cache_sets_nothing() {
    for (cache, value) in [(json!("disk"), "new"), (json!("memory"), "new"), (json!(false), "old")]
    {
        let mut again = sets("https://a.test/app.js", "sid=old");
        again["_fromCache"] = cache;
        let (jar, _) = play([sets("https://a.test/", "sid=new"), again]);
        assert_eq!(listed(&jar), format!("a.test/ sid={value}"));
    }
}

#[test]
fn responses_set_replace_and_delete_in_order() {
    let (jar, report) = play([
        sets("https://a.test/x/y", "a=1\nb=1; Path=/\nc=1\nd=1"),
        sets("https://a.test/x/z", "a=2; Max-Age=7200"),
        sets("https://a.test/", "b=; Max-Age=0"),
        entry("https://a.test/x/", &[], &[("Delete-Cookie", "\"c\"")]),
        sets("https://b.test/", "e=1"),
        entry("https://b.test/", &[], &[("Clear-Site-Data", "\"cookies\"")]),
        sets("https://a.test/", "f=1; Domain=b.test"),
        sets("https://a.test/", "g=1; Max-Age=600"),
        sets("data:,", "h=1"),
        json!({"request": 7}),
    ]);
    assert_eq!(listed(&jar), "a.test/x a=2, a.test/x d=1");
    // The age counts from the response, not from the load.
    assert_eq!(jar.cookies()[0].expires(), Some(UNIX_EPOCH + Duration::from_secs(TODAY + 3660)));
    let [(Position::Entry(7), Skip::Refused(Refusal::DomainMismatch { .. })), rest @ ..] =
        report.skipped()
    else {
        panic!("{report}")
    };
    let expired = (Position::Entry(8), Skip::Refused(Refusal::Expired));
    assert_eq!(rest, [expired, (Position::Entry(10), Skip::NotACookie)]);
}

#[test]
fn responses_count_in_the_order_that_they_arrived() {
    let (jar, _) = play([
        at(9, 10, sets("https://a.test/", "listed=later")),
        at(0, 5000, sets("https://a.test/", "a=slow")),
        at(1, 10, sets("https://a.test/", "a=quick\nlisted=earlier")),
    ]);
    assert_eq!(listed(&jar), "a.test/ a=slow, a.test/ listed=later");
}

#[test]
fn each_response_is_applied_in_the_context_of_its_request() {
    let third_party = "lax=1; SameSite=Lax\np=1; Secure; SameSite=None; Partitioned";
    let request = |dest, site, referer| {
        [("Sec-Fetch-Dest", dest), ("Sec-Fetch-Site", site), ("Referer", referer)]
    };
    let set = &[("set-cookie", third_party)];
    let (jar, report) = play([
        entry("https://top.test/", &request("document", "cross-site", "https://x.test/"), set),
        entry("https://frame.test/", &request("iframe", "cross-site", "https://top.test/"), &[]),
        // To the frame this is its own origin, but the top-level page is another.
        entry("https://frame.test/", &request("empty", "same-origin", "https://frame.test/"), set),
        entry("https://quiet.test/", &request("image", "cross-site", "")[..2], set),
    ]);
    let partitions: Vec<_> = jar.cookies().iter().map(ToString::to_string).collect();
    let expected = [
        "\"lax\" for top.test/",
        "\"p\" for top.test/ in partition https://top.test",
        "\"p\" for frame.test/ in partition https://top.test",
        "\"p\" for quiet.test/ in partition https://top.test",
    ];
    assert_eq!(partitions, expected);
    let refused = |number| (Position::Entry(number), Skip::Refused(Refusal::CrossSite));
    assert_eq!(report.skipped(), [refused(3), refused(4)]);
}

#[test]
fn loads_request_cookies_that_no_response_set() {
    let (www, api) = ("https://www.a.test/x/y", "https://api.a.test/");
    let cases = [
        (vec![sends(www, "a=1"), sends(www, "a=2")], "www.a.test/ a=2 Secure"),
        (vec![sets(www, "a=1; Domain=a.test; Path=/"), sends(api, "a=1")], ".a.test/ a=1"),
        (
            vec![sets(www, "a=1; Path=/"), sends(api, "a=1")],
            "www.a.test/ a=1, api.a.test/ a=1 Secure",
        ),
        // A script changed it.
        (vec![sets(www, "a=1; Domain=a.test"), sends(www, "a=2")], ".a.test/x a=2"),
        // A response shows what the cookie really was.
        (
            vec![sends(www, "a=1"), sends(api, "a=1"), sets(www, "a=2; Domain=a.test; Path=/")],
            ".a.test/ a=2",
        ),
        (vec![sends(www, "a=1"), sets(www, "a=1; Path=/; Secure")], "www.a.test/ a=1 Secure"),
        (
            vec![sends(www, "a=1; b=1"), sets(api, "a=; Domain=a.test; Max-Age=0")],
            "www.a.test/ b=1 Secure",
        ),
        (
            vec![sends(www, "a=1"), sets(www, "a=2; Path=/z")],
            "www.a.test/ a=1 Secure, www.a.test/z a=2",
        ),
        // A request that overlaps a logout does not undo it.
        (
            vec![
                at(0, 0, sets(www, "a=1")),
                at(5, 0, sets(www, "a=; Max-Age=0")),
                at(6, 0, sends(www, "a=1")),
            ],
            "",
        ),
    ];
    for (entries, expected) in cases {
        let (jar, report) = play(entries.clone());
        assert_eq!((listed(&jar).as_str(), report.skipped()), (expected, &[][..]), "{entries:?}");
    }
}

#[test]
fn reads_the_har_of_each_recorder() {
    let mut chrome = sends("https://www.a.test/x", "a=1; far=1");
    chrome["request"]["cookies"] = json!([
        {"name": "a", "value": "1", "domain": ".a.test", "path": "/x", "httpOnly": true,
            "secure": false, "expires": "1969-12-31T23:59:59.000Z"},
        {"name": "far", "value": "1", "domain": ".other.test", "path": "/"},
    ]);
    assert_eq!(listed(&play([chrome]).0), ".a.test/x a=1 HttpOnly, www.a.test/ far=1 Secure");

    let mut untidy = entry("http://a.test/", &[(" Cookie ", "a=1")], &[]);
    untidy["time"] = json!("12.5");
    assert_eq!(listed(&play([untidy]).0), "a.test/ a=1");

    let mut firefox = sends("http://a.test/", "a=x%20y");
    firefox["request"]["cookies"] = json!([{"name": "a", "value": "x y"}]);
    assert_eq!(listed(&play([firefox]).0), "a.test/ a=x%20y");

    let mut no_headers = entry("http://www.a.test/x/y", &[], &[]);
    no_headers["request"]["cookies"] = json!([{"name": "a", "value": "1"}]);
    no_headers["response"]["cookies"] =
        json!([{"name": "b", "value": "2", "domain": "a.test", "httpOnly": true}]);
    assert_eq!(listed(&play([no_headers]).0), "www.a.test/ a=1, .a.test/x b=2 HttpOnly");

    let joined = "a=1; Expires=Fri, 01 Jan 2027 00:00:00 GMT; Secure, b=2";
    let mut safari = har([sets("https://a.test/", joined)]);
    safari["log"]["creator"] = json!({"name": "WebKit Web Inspector"});
    assert_eq!(listed(&load(safari.to_string()).0), "a.test/ a=1 Secure, a.test/ b=2");
    assert_eq!(listed(&play([sets("https://a.test/", "a=1, b=2")]).0), "a.test/ a=1, b=2");
}

#[test]
fn a_har_adds_to_a_jar_whatever_its_policy_and_deletes_nothing_there() {
    let jar = TestClock::today().jar().read_only(true).max_cookies_per_host(2).build();
    jar.load_from(&b"b.test\tFALSE\t/\tFALSE\t0\tmine\t1\n"[..]).unwrap();
    let file =
        har([sets("http://a.test/", "a=1\nb=1\nc=1"), sets("http://b.test/", "mine=; Max-Age=0")]);
    let report = jar.load_from(file.to_string().as_bytes()).unwrap();
    assert_eq!(listed(&jar), "a.test/ b=1, a.test/ c=1, b.test/ mine=1");
    assert_eq!(report.evicted()[0].name(), b"a");
}

#[test]
fn a_har_that_was_stripped_says_so() {
    let error = empty_jar().load(fixture("cookie-files/as-found/sanitized.har")).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::NoCookies);
    assert!(error.to_string().contains("with sensitive data"), "{error}");

    let broken = har([json!({"request": 7})]).to_string();
    let error = empty_jar().load_from(broken.as_bytes()).unwrap_err();
    assert!(error.to_string().contains("cannot be read"), "{error}");
}

#[test]
fn a_body_of_100_megabytes_is_not_copied() {
    let mut page = sets("https://a.test/", "a=1");
    page["response"]["content"] = json!({"text": "BODY"});
    let body = ("x".repeat(998) + "\\n").repeat(100_000);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, har([page]).to_string().replace("BODY", &body)).unwrap();
    let jar = empty_jar();
    let (report, usage) = heap::measure(|| jar.load(&file).unwrap());
    assert_eq!(report.loaded(), 1);
    assert!(usage.peak < 101_000_000, "{usage:?}");
}

#[test]
fn values_that_may_be_two_cookies_are_reported() {
    for (first, second, reported) in [
        ("app/x", "other", true),
        ("other", "app/x", true),
        ("app/x", "app/y", false),
        ("", "app", false),
    ] {
        let (first, second) = (format!("http://a.test/{first}"), format!("http://a.test/{second}"));
        let (jar, report) = play([sends(&first, "sid=1"), sends(&second, "sid=2")]);
        assert_eq!(listed(&jar), "a.test/ sid=2");
        assert_eq!(report.to_string().contains("may be two cookies"), reported, "{first} {second}");
    }
}

#[test]
fn one_name_on_many_subdomains() {
    let guess =
        |n: usize| sends(&format!("http://h{n}.a.test/{}", ["x", "x/y", "xy"][n % 3]), "sid=1");
    let guesses = (0..900).map(|n| at(0, 0, guess(n)));
    let real = at(1, 0, sets("http://a.test/", "sid=2; Domain=a.test; Path=/x"));
    let (jar, report) = play(guesses.chain([real]));
    assert_eq!((jar.len(), report.skipped()), (301, &[][..]), "only those sent to /xy are others");
}

#[test]
fn a_request_cookie_is_matched_to_a_partitioned_cookie() {
    let line = "p=1; Secure; Partitioned";
    let (jar, _) = play([sets("https://a.test/", line), sends("https://a.test/", "p=1")]);
    assert_eq!((jar.len(), jar.cookies()[0].partition()), (1, Some("https://a.test")));
}

fn by(creator: &str, entries: impl IntoIterator<Item = Value>) -> (Jar, LoadReport) {
    let mut file = har(entries);
    file["log"]["creator"] = json!({"name": creator});
    load(file.to_string())
}

#[test]
fn safari_marks_a_cached_response_in_its_own_way() {
    let cases = [
        ("Disk Cache", 200, "new"),
        ("Memory Cache", 200, "new"),
        ("Disk Cache", 304, "old"),
        ("Network Load", 200, "old"),
    ];
    for (source, status, value) in cases {
        let mut again =
            entry("https://a.test/app.js", &[("Cookie", "sid=old")], &[("Set-Cookie", "sid=old")]);
        (again["_fetchType"], again["response"]["status"]) = (json!(source), json!(status));
        let (jar, _) = by("WebKit Web Inspector", [sets("https://a.test/", "sid=new"), again]);
        assert_eq!(listed(&jar), format!("a.test/ sid={value}"), "{source}");
    }
}

#[test]
fn a_browsers_latin_1_is_undone_and_a_proxys_utf_8_is_not() {
    let cases = [
        ("Firefox", "ZÃ¼rich", "Zürich", false),
        ("mitmproxy", "Zürich", "Zürich", false),
        ("mitmproxy", "ZÃ¼rich", "ZÃ¼rich", false),
        ("WebInspector", "Zürich", "Zürich", true),
        ("another tool", "ZÃ¼rich", "Zürich", true),
    ];
    for (creator, written, meant, is_guess) in cases {
        let entries = [
            sends("http://a.test/", &format!("a={written}")),
            sets("http://a.test/", &format!("b={written}")),
        ];
        let (jar, report) = by(creator, entries);
        assert_eq!(listed(&jar), format!("a.test/ a={meant}, a.test/ b={meant}"), "{creator}");
        assert_eq!(report.to_string().contains("Latin-1"), is_guess, "{creator}");
    }
}

#[test]
fn a_request_from_another_sites_frame_has_a_cross_site_ancestor() {
    let request = |dest, referer| [("Sec-Fetch-Dest", dest), ("Referer", referer)];
    let set = &[("set-cookie", "p=1; Secure; SameSite=None; Partitioned")];
    for (kind, framed) in [("iframe", true), ("style", false)] {
        let (jar, _) = play([
            entry("https://top.test/", &request("document", "https://x.test/"), &[]),
            entry("https://ads.test/", &request(kind, "https://top.test/"), &[]),
            entry("https://top.test/", &request("image", "https://ads.test/"), set),
        ]);
        assert_eq!(jar.cookies()[0].cross_site_ancestor(), framed, "{kind}");
    }
}

#[test]
fn expires_is_read_against_the_responses_date() {
    // The server is two hours behind, and sets a cookie for a day.
    let line = "sid=1; Expires=Mon, 21 Dec 2026 21:00:00 GMT";
    let response = [("Date", "Sun, 20 Dec 2026 21:00:00 GMT"), ("Set-Cookie", line)];
    let login = entry("https://a.test/", &[], &response);
    let hours_left = |file: Value, correct| {
        let jar = TestClock::today().jar().correct_clock_skew(correct).build();
        jar.load_from(file.to_string().as_bytes()).unwrap();
        let expires = jar.cookies()[0].expires().unwrap().duration_since(UNIX_EPOCH).unwrap();
        (expires.as_secs() - TODAY) / 3600
    };
    assert_eq!(hours_left(har([login.clone()]), true), 23);
    assert_eq!(hours_left(har([login.clone()]), false), 21);
    // With no time of its own, a recording cannot show that the server's was wrong.
    assert_eq!(hours_left(json!({"log": {"entries": [login]}}), true), 21);
}
