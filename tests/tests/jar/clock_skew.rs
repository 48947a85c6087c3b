//! `Expires` on the server's clock. `vectors/chromium-skew.jsonl` has Chromium's answers in bulk.

use std::time::{Duration, UNIX_EPOCH};

use shortbread::{Context, CookieLog, Jar, JarBuilder, RequestCookies, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::{TODAY, TestClock, headers, sent, url};

const SHOP: &str = "https://shop.test/";

/// The date `seconds` after `TODAY`, within a day either way.
fn date(seconds: i64) -> String {
    let (day, time) = (21 + seconds.div_euclid(86_400), seconds.rem_euclid(86_400));
    format!("{day} Dec 2026 {}:{}:{} GMT", time / 3600, time / 60 % 60, time % 60)
}

fn correcting() -> JarBuilder {
    TestClock::today().jar().correct_clock_skew(true)
}

/// How many seconds a cookie lives, given these `Date` lines.
fn lifetime(settings: JarBuilder, dates: &[&str], attributes: &str) -> Option<u64> {
    let (jar, line) = (settings.build(), format!("a=1; {attributes}"));
    let mut lines: Vec<_> = dates.iter().map(|date| ("date", *date)).collect();
    lines.push(("set-cookie", &line));
    jar.receive(&url(SHOP), &headers(&lines));
    let expires = jar.cookies().pop()?.expires().unwrap();
    Some(expires.duration_since(UNIX_EPOCH).unwrap().as_secs() - TODAY)
}

#[test]
fn a_date_within_two_seconds_leaves_a_later_expires_as_written() {
    let cases = [
        (-3, 100, Some(103)),
        (-2, 100, Some(100)),
        (2, 100, Some(100)),
        (3, 100, Some(97)),
        (-2, -1, None),
        (-3, -1, Some(2)),
        (2, 2, None),
        (2, 1, None),
        (2, 3, Some(3)),
    ];
    for (skew, expires, expected) in cases {
        let got = lifetime(correcting(), &[&date(skew)], &format!("Expires={}", date(expires)));
        assert_eq!(got, expected, "Date {skew}, Expires {expires}");
    }
}

#[test]
fn only_the_first_date_counts_and_the_other_rules_still_hold() {
    let (behind, expires) = (date(-500), format!("Expires={}", date(100)));
    assert_eq!(lifetime(correcting(), &[&behind, &date(50)], &expires), Some(600));
    assert_eq!(lifetime(correcting(), &["soon", &behind], &expires), Some(100));
    assert_eq!(lifetime(correcting(), &[&behind], &format!("Max-Age=7; {expires}")), Some(7));
    let brief = correcting().max_age(Duration::from_secs(300));
    assert_eq!(lifetime(brief, &[&behind], &expires), Some(300));
    let (first, last) = ("1 Jan 1601 0:0:0", "31 Dec 9999 23:59:59");
    assert_eq!(lifetime(correcting(), &[first], &format!("Expires={last}")), Some(400 * 86_400));
    assert_eq!(lifetime(correcting(), &[last], &format!("Expires={first}")), None);
}

#[test]
fn a_date_in_another_time_zone_is_not_used() {
    let expires = format!("Expires={}", date(100));
    let lifetime_with = |date: &str| lifetime(correcting(), &[date], &expires);
    for zone in [
        " +0800",
        " -0500",
        "+0800",
        "-05:00",
        " +0030",
        " PST",
        "PST",
        " cet",
        " MSK",
        " (PST)",
        " GMT+8",
        " GMT-0800",
        " GMT +0800",
        " UTC+05:30",
        " +0800 GMT",
        " Asia/Shanghai",
    ] {
        assert_eq!(lifetime_with(&format!("Sun, 20 Dec 2026 23:00:00{zone}")), Some(100), "{zone}");
    }
    assert_eq!(lifetime_with("Sun Dec 20 23:00:00 PST 2026"), Some(100));
    assert_eq!(lifetime_with("Sun Dec 20 23:00:00 2026 +0800"), Some(100));
    for zone in [
        "",
        " GMT",
        " gmt",
        " UTC",
        " UT",
        "Z",
        " +0000",
        " -0000",
        "+00:00",
        ".000 GMT",
        " +0000 (UTC)",
        " GMT+0000 (Coordinated Universal Time)",
    ] {
        let date = format!("Sun, 20 Dec 2026 23:00:00{zone}");
        assert_eq!(lifetime_with(&date), Some(3700), "{zone}");
    }
    for date in [
        "Sunday, 20-Dec-26 23:00:00 GMT",
        "Sun Dec 20 23:00:00 2026",
        "23:00:00 Sun, 20-Dec-2026",
        "23:00:00 20 Dec 2026 GMT",
    ] {
        assert_eq!(lifetime_with(date), Some(3700), "{date}");
    }
}

#[test]
fn a_server_that_sends_its_local_time_can_log_in_and_out() {
    let jar = correcting().build();
    let respond = |local_time, expires| {
        let line = format!("sid=1; Expires={}", date(expires));
        jar.receive(&url(SHOP), &headers(&[("date", local_time), ("set-cookie", &line)]));
        sent(&jar, SHOP)
    };
    assert_eq!(respond("Mon, 21 Dec 2026 08:00:00 +0800", 1800), "sid=1");
    assert_eq!(respond("Sun, 20 Dec 2026 16:00:00 PST", -3600), "");
}

#[test]
fn correction_is_on_by_default_unless_the_jar_has_a_custom_clock() {
    let today = || UNIX_EPOCH + Duration::from_secs(TODAY);
    let cases = [
        (Jar::new(), "a=1"),
        (Jar::builder().build(), "a=1"),
        (Jar::builder().correct_clock_skew(false).build(), ""),
        (Jar::builder().clock(today).build(), ""),
        (Jar::builder().clock(today).correct_clock_skew(true).build(), "a=1"),
        (Jar::builder().correct_clock_skew(true).clock(today).build(), "a=1"),
    ];
    let lines = [("date", "1 Jan 2001 0:0:0"), ("set-cookie", "a=1; Expires=2 Jan 2001 0:0:0")];
    for (number, (jar, expected)) in cases.into_iter().enumerate() {
        jar.receive(&url(SHOP), &headers(&lines));
        assert_eq!(sent(&jar, SHOP), expected, "case {number}");
    }
}

#[test]
fn the_report_mentions_skew_only_if_it_changed_the_outcome() {
    let jar = correcting().build();
    let report = |skew, expires| {
        let line = format!("sid=1; Expires={}", date(expires));
        let response = headers(&[("date", &date(skew)), ("set-cookie", &line)]);
        jar.receive_with_report(&url(SHOP), &response, &Context::default()).to_string()
    };
    let note = "Expires was corrected for clock skew, as the server's Date is";
    assert_eq!(report(-7200, -5400), format!("Set-Cookie \"sid\": stored; {note} 7200 s behind\n"));
    assert_eq!(report(30, 600), "Set-Cookie \"sid\": replaced\n");
    assert_eq!(report(30, 30), format!("Set-Cookie \"sid\": expired; {note} 30 s ahead\n"));
}

#[tokio::test]
async fn a_login_works_with_a_server_years_behind_and_the_log_shows_the_skew() {
    let (server, log) = (Server::http().await, CookieLog::new());
    let client = reqwest::Client::builder().no_proxy().with_cookies(Jar::new()).unwrap();
    let (date, home) = ("Mon, 01 Jan 2001 00:00:00 GMT", server.url("/home", &[]));
    let line = "sid=1; Expires=Mon, 01 Jan 2001 00:30:00 GMT";
    let answer = [("status", "302"), ("location", &home), ("date", date), ("set-cookie", line)];
    client.get(server.url("/login", &answer)).cookie_log(&log).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "sid=1"]);
    assert!(log.to_string().contains("corrected for clock skew"), "{log}");
}
