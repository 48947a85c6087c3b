//! The crawler does as a site asks: robots.txt, nofollow and `Retry-After`.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::StatusCode;

use crate::run;
use crate::site::{Site, html, links, redirect, with_header};

/// Which of `targets` a crawl fetches under these rules.
fn fetched_under(rules: &str, targets: &[&str]) -> Vec<String> {
    let rules = rules.to_owned();
    let targets: Vec<_> = targets.iter().map(|target| target.to_string()).collect();
    let site = Site::serving(move |asked| match &*asked.target {
        "/robots.txt" => rules.clone().into_response(),
        "/start" => links(&targets),
        _ => html(""),
    });
    let mut requests = site.crawl("/start", &[]);
    requests.retain(|request| request != "/start");
    requests
}

#[test]
fn escapes_are_normalised_on_both_sides() {
    let rules = "User-agent: *\nDisallow: /~joe\nDisallow: /caf%C3%A9\nDisallow: /%62az\n\
        Disallow: /ü\nDisallow: /a/b\nDisallow: /star-%2A\nDisallow: /cost-%24\n";
    let forbidden =
        ["/%7Ejoe/", "/%7ejoe", "/caf%c3%a9", "/café", "/baz", "/%c3%bc", "/star-*", "/cost-$"];
    let allowed = ["/a%2Fb", "/cafe", "/star-x"];
    assert_eq!(fetched_under(rules, &[&forbidden[..], &allowed].concat()), allowed);
}

#[test]
fn a_url_in_a_query_matches_escaped_or_not() {
    let rules = "User-agent: *\nDisallow: /a?r=https://x\nDisallow: /b?r=https%3A%2F%2Fx\n\
        Disallow: /c\nAllow: /c?r=https://x\nAllow: /c-%2A\n";
    let forbidden = ["/a?r=https%3a%2F%2fx", "/a?r=https://x", "/b?r=https://x", "/c?r=https://y"];
    let allowed = ["/a?r=https://y", "/c-*", "/c?r=https%3A%2F%2Fx"];
    assert_eq!(fetched_under(rules, &[&forbidden[..], &allowed].concat()), allowed);
}

#[test]
fn groups_are_merged_and_the_longest_rule_wins() {
    let cases: [(&str, &[&str]); 8] = [
        ("User-agent: *\nDisallow:\n\nUser-agent: *\nDisallow: /\nAllow: /start", &[]),
        (
            "User-agent: *\nDisallow: /\n\nUser-agent: Shortbread-Crawler\nDisallow: /b",
            &["/a", "/ab"],
        ),
        ("User-agent: *\nDisallow: /a\nAllow: /ab\nDisallow: /b\nAllow: /b", &["/ab", "/b"]),
        ("User-agent: other\nDisallow: /\n", &["/a", "/ab", "/b"]),
        ("User-Agent : Shortbread-Crawler/0.1 (x)\r\nDisallow: /a", &["/b"]),
        ("User-agent: shortbread-crawler (any version)\nDisallow: /a", &["/b"]),
        ("User-agent: not-shortbread-crawler/1\nDisallow: /a", &["/a", "/ab", "/b"]),
        ("\u{feff}User-agent: *\rDisallow: /a$ # only this\r", &["/ab", "/b"]),
    ];
    for (rules, fetched) in cases {
        assert_eq!(fetched_under(rules, &["/a", "/ab", "/b"]), fetched, "{rules}");
    }
}

#[test]
fn a_rule_with_many_wildcards_is_obeyed_like_any_other() {
    let rules = format!("User-agent: *\nDisallow: /{}b$\nDisallow: /private\n", "*a".repeat(60));
    let (near_miss, hit) = (format!("/{}", "a".repeat(3000)), format!("/{}b", "a".repeat(60)));
    assert_eq!(
        fetched_under(&rules, &[&near_miss, &hit, "/private", "/open"]),
        [&near_miss, "/open"]
    );
}

#[test]
fn a_robots_txt_cannot_cause_unbounded_work() {
    // The last line that is read stops short of the limit, and must not be taken for `Disallow: /`.
    let mut rules = format!("User-agent: *\n{}", "Disallow: /*ab\n".repeat(30_000));
    rules += &"\n".repeat((500 << 10) - rules.len() - "Disallow: /".len());
    rules += "Disallow: /cut-in-two\n";
    let long = format!("/{}", "a".repeat(100));
    let site = Site::serving({
        let long = long.clone();
        move |asked| match &*asked.target {
            "/robots.txt" => rules.clone().into_response(),
            _ => links([&long, "/short", "/ab"]),
        }
    });
    let crawl = site.watch("/", &[]);
    assert_eq!(crawl.requests, ["/", "/short"]);
    crawl.printed(&format!(
        "skipped {long}: robots.txt has too many wildcard rules to check a URL this long"
    ));
}

#[test]
fn a_fragment_does_not_get_a_redirect_past_the_rules() {
    let site = Site::serving(|asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nDisallow: /*.pdf$".into_response(),
        "/moved" => redirect("/b.pdf#page=2"),
        _ => links(["/moved", "/a.pdf#page=2"]),
    });
    let crawl = site.watch("/", &["-v"]);
    assert_eq!(crawl.requests, ["/", "/moved"]);
    crawl.printed("skipped /b.pdf (redirected from /moved): robots.txt forbids it");
    assert!(crawl.lines("GET /b.pdf").is_empty(), "{}", crawl.out);
}

#[test]
fn disallowed_links_take_no_room_in_the_queue() {
    // Half of them lead to an origin whose rules are not known at first.
    let rules = || "User-agent: *\nDisallow: /no".into_response();
    let other = Site::serving(move |_| rules());
    let origins = [String::new(), other.url("")];
    let site = Site::serving(move |asked| match asked.target[1..].parse::<usize>() {
        Ok(page) => {
            let forbidden = (0..250).map(|n| format!("{}/no/{page}/{n}", origins[n % 2]));
            links(forbidden.chain((page < 50).then(|| format!("/{}", page + 1))))
        }
        Err(_) => rules(),
    });
    let crawl = site.watch("/1", &["--depth", "50"]);
    assert_eq!((crawl.requests.len(), crawl.lines("skipped").len()), (50, 50 * 250));
    assert_eq!(*other.requests.lock(), ["/robots.txt"]);
    assert_eq!(crawl.lines("cut short"), [""; 0]);
}

#[test]
fn nofollow_is_obeyed_wherever_it_is_written() {
    // A header, the markup before a link, the link's attributes, and whether it may be followed.
    const CASES: [(&str, &str, &str, bool); 15] = [
        ("", "<meta name=robots content=none>", "", false),
        ("", "<meta name=ROBOTS content='noindex,\nNOFOLLOW'>", "", false),
        ("", "<meta name=shortbread-crawler content='noindex nofollow'>", "", false),
        ("", "<meta name=otherbot content=none>", "", true),
        ("", "<meta name=robots content='noindex, max-image-preview: none'>", "", true),
        ("nofollow", "", "", false),
        ("None", "", "", false),
        ("shortbread-crawler: noindex, nofollow", "", "", false),
        ("max-snippet: 20, nofollow", "", "", false),
        ("unavailable_after: Friday, 25-Jun-10 15:00:00 GMT, nofollow", "", "", false),
        ("otherbot: noindex, nofollow", "", "", true),
        ("noindex", "", "", true),
        ("", "", "rel='noopener\nnofollow'", false),
        ("", "", "rel='noopener\tNoFollow\r\n'", false),
        ("", "", "rel=nofollower", true),
    ];
    let site = Site::serving(|asked| match asked.target[1..].parse::<usize>() {
        Ok(n) => {
            let (header, before, attributes, _) = CASES[n];
            let page = html(format!("{before}<a {attributes} href=/from{n}></a>"));
            with_header("x-robots-tag", header, with_header("x-robots-tag", "elsebot: none", page))
        }
        Err(_) => links((0..CASES.len()).map(|n| format!("/{n}"))),
    });
    let crawl = site.watch("/", &[]);
    for (n, case) in CASES.iter().enumerate() {
        assert_eq!(crawl.requests.contains(&format!("/from{n}")), case.3, "{case:?}");
    }
    crawl.printed("cut short by nofollow: 8 pages asked that no link be followed");
}

fn busy(status: u16, retry_after: &str) -> Response {
    with_header("retry-after", retry_after, StatusCode::from_u16(status).unwrap().into_response())
}

#[test]
fn retry_after_delays_every_request_to_the_host() {
    let site = Site::serving(|asked| match (&*asked.target, asked.times_before) {
        ("/robots.txt", 0) => busy(503, "1"),
        ("/", _) => links(["/busy", "/next"]),
        ("/busy", 0) => with_header("set-cookie", "ticket=1", busy(429, "1")),
        // By the server's clock, which is decades behind.
        ("/busy", 1 | 2) => with_header(
            "date",
            "Sun, 06 Nov 1994 08:49:37 GMT",
            busy(503, "Sun, 06 Nov 1994 08:49:38 GMT"),
        ),
        _ => html(""),
    });
    let crawl = site.watch("/", &["--concurrency", "1"]);
    assert_eq!(
        crawl.requests,
        ["/", "/busy", "/busy ticket=1", "/busy ticket=1", "/next ticket=1"]
    );
    crawl.printed("503 /busy (linked from /)").printed("200 /next");
    assert!(crawl.errors.contains("/busy asks for a pause of 1 s"), "{}", crawl.errors);
    let arrivals = site.arrivals.lock();
    for refused in [0, 3, 4, 5] {
        assert!(arrivals[refused + 1] - arrivals[refused] >= Duration::from_secs(1), "{refused}");
    }
}

#[test]
fn retry_after_also_delays_requests_that_were_already_waiting() {
    let site = Site::serving(|asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nCrawl-delay: 8".into_response(),
        _ => busy(429, "86400"),
    });
    // Both get their turns, eight seconds apart, before either is answered.
    let (_, out, _) = run("crawler", &[&site.url("/a"), &site.url("/b"), "--delay", "0"]);
    assert_eq!(site.requests.lock().len(), 2, "{out}");
}

#[test]
fn a_host_with_a_long_retry_after_is_skipped() {
    for (pause, is_long) in [("3600", true), ("99999999999999999999999", true), ("soon", false)] {
        let site = Site::serving(move |asked| match &*asked.target {
            "/busy" => busy(429, pause),
            _ => links(["/busy", "/next"]),
        });
        let crawl = site.watch("/", &["--concurrency", "1"]);
        crawl.printed("429 /busy (linked from /)");
        if is_long {
            assert_eq!(crawl.requests, ["/", "/busy"]);
            crawl.printed("cut short by a long Retry-After: 1 link not followed");
        } else {
            assert_eq!(crawl.requests, ["/", "/busy", "/next"]);
        }
    }
}

#[test]
fn crawl_delay_spaces_out_pages() {
    let site = Site::serving(|asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nCrawl-delay: 0.5".into_response(),
        _ => links(["/a", "/b"]),
    });
    assert_eq!(site.crawl("/", &[]), ["/", "/a", "/b"]);
    let arrivals = site.arrivals.lock();
    assert!(arrivals[3] - arrivals[0] >= Duration::from_secs(1));
}

#[test]
fn an_unreachable_robots_txt_disallows_everything() {
    let site = Site::serving(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());
    let (code, _, errors) = run("crawler", &[&site.url("/")]);
    assert_eq!(code, 1, "{errors}");
    assert!(errors.contains("cannot read robots.txt: 500"), "{errors}");
    assert_eq!(*site.requests.lock(), ["/robots.txt"]);
}

#[test]
fn a_character_whose_escape_is_optional_matches_either_way() {
    let rules = "User-agent: *\nDisallow: /a|b\nDisallow: /q?x='\nDisallow: /c%5bd\n";
    let targets = ["/a%7Cb", "/a|b", "/q?x='", "/c[d", "/a%257Cb"];
    assert_eq!(fetched_under(rules, &targets), ["/a%257Cb"]);
}

#[test]
fn ignore_robots_applies_to_the_start_urls_sites_alone() {
    let site = Site::serving(|asked| {
        let abroad = |path| format!("http://localhost:{}{path}", asked.port);
        let page = |links| {
            let page = html(format!("<meta name=robots content=none>{links}"));
            with_header("x-robots-tag", "nofollow", page)
        };
        match &*asked.target {
            "/robots.txt" => "User-agent: *\nDisallow: /\nAllow: /abroad".into_response(),
            "/" => with_header(
                "set-cookie",
                "sid=1",
                page(format!(
                    "<a rel=nofollow href=/own></a><a href=/logout></a><a href={}></a><a href={}></a>",
                    abroad("/abroad"),
                    abroad("/forbidden")
                )),
            ),
            "/moved" => redirect(&abroad("/abroad")),
            "/abroad" => page("<a href=/abroad/deeper></a>".into()),
            _ => html(""),
        }
    });
    let crawl = site.watch("/", &["--ignore-robots", "--all-sites"]);
    assert_eq!(crawl.requests, ["/", "/abroad", "/own sid=1"]);
    assert_eq!(crawl.lines("skipped /logout").len(), 1);
    assert_eq!(site.crawl("/moved", &["--ignore-robots"]), ["/abroad", "/moved"]);

    let (code, out, _) = run("crawler", &[&site.url("/")]);
    assert_eq!(code, 1);
    assert!(out.contains("--ignore-robots"), "{out}");
}

#[test]
fn ignore_robots_is_suggested_once_and_only_if_it_would_help() {
    let site = Site::serving(|asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nDisallow: /no".into_response(),
        "/forbidden" => links(["/no1", "/no2", "/nofollow", "/meta"]),
        "/meta" => html("<meta name=robots content=nofollow><a href=/a></a>"),
        "/dead-end" => html("<meta name=robots content=nofollow>"),
        "/abroad" => links([format!("http://localhost:{}/no", asked.port)]),
        _ => html(""),
    });
    for (start, times) in [("/forbidden", 1), ("/meta", 1), ("/dead-end", 0), ("/abroad", 0)] {
        let crawl = site.watch(start, &["--all-sites"]);
        assert_eq!(
            crawl.lines("robots.txt or nofollow blocked some pages").len(),
            times,
            "{start}"
        );
        assert_eq!((crawl.out + &crawl.errors).matches("--ignore-robots").count(), times);
    }
    let failing = Site::serving(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());
    let crawl = failing.watch_until_exit("/", &[], 1);
    assert!(!(crawl.out + &crawl.errors).contains("--ignore-robots"));
}
