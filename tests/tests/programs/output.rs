//! The crawler says what happened.

use axum::response::IntoResponse;
use http::StatusCode;
use serde_json::{Value, json};

use crate::run;
use crate::site::{Site, html, links, redirect, with_header};

fn site() -> Site {
    Site::serving(|asked| match &*asked.target {
        "/robots.txt" => "User-agent: *\nDisallow: /private".into_response(),
        "/" => {
            links(["/private", "/old", "/gone", "/loop", "/list?page=1", "/list?page=2", "/away"])
        }
        "/old" => with_header("set-cookie", "sid=s3cret", redirect("/new?from=old")),
        "/new?from=old" => {
            let lines = ["sid=; Max-Age=0", "__Host-\u{9b}=s3cret"];
            lines.iter().fold(html(""), |page, line| with_header("set-cookie", line, page))
        }
        "/gone" => StatusCode::NOT_FOUND.into_response(),
        "/loop" => redirect("/loop"),
        "/away" => redirect(&format!("http://me:s3cret@localhost:{}/", asked.port)),
        _ => html(""),
    })
}

#[test]
fn a_line_says_where_a_redirect_started_and_a_failure_where_it_was_linked() {
    let site = site();
    let crawl = site.watch("/", &[]);
    let abroad = site.url("/").replace("127.0.0.1", "localhost");
    crawl
        .printed("200 /")
        .printed("200 /new?from=old (redirected from /old)")
        .printed("404 /gone (linked from /)")
        .printed(&format!("skipped {abroad} (redirected from /away): it is on another site"));
    assert!(crawl.errors.starts_with("failed /loop (linked from /): too many"), "{}", crawl.errors);
    assert_eq!(crawl.lines("cut short"), [""; 0]);
}

#[test]
fn verbose_tells_one_query_from_another() {
    site()
        .watch("/", &["-v"])
        .printed("GET /list?page=1 -> 200")
        .printed("GET /list?page=2 -> 200")
        .printed("GET /old -> 303")
        .printed("GET /new?from=old -> 200")
        .printed("404 /gone (linked from /)");
}

#[test]
fn no_password_or_value_is_printed_unasked() {
    let site = site();
    let start = site.url("/").replace("//", "//me:s3cret@");
    for flag in ["--all-sites", "-v", "--json"] {
        let (code, out, errors) = run("crawler", &[&start, "--delay", "0", flag]);
        assert_eq!(code, 0, "{errors}");
        assert!(out.contains("/gone"), "{errors}");
        assert!(!out.contains("s3cret"), "{out}{errors}");
        assert!(!errors.contains("s3cret"), "{out}{errors}");
    }
}

#[test]
fn json_gives_a_record_for_each_page() {
    let site = site();
    let records = |flags: &[&str]| {
        let crawl = site.watch("/", &[&["--json", "--concurrency", "1"], flags].concat());
        assert!(crawl.out.is_ascii());
        assert!(crawl.errors.contains("why refused"));
        crawl.out.lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>()
    };
    let plain = records(&[]);
    let [front, private, new, gone, looping, _, _, _] = &plain[..] else { panic!("{plain:#?}") };
    let reason = "its name starts with __Host-, which needs Secure, Path=/ and no Domain";
    assert_eq!(
        *new,
        json!({
            "url": "/new?from=old", "redirected_from": "/old", "linked_from": "/",
            "status": 200, "skipped": null, "error": null,
            "cookies": {
                "set": [{ "name": "sid", "url": "/old" }],
                "deleted": [{ "name": "sid", "url": "/new?from=old" }],
                "refused": [{ "name": "__Host-\u{9b}", "url": "/new?from=old", "reason": reason }],
            },
        })
    );
    assert!(front["linked_from"].is_null());
    assert!(front["redirected_from"].is_null());
    assert_eq!(private["skipped"], "robots.txt forbids it");
    assert!(private["status"].is_null());
    assert_eq!(gone["status"], 404);
    assert!(looping["error"].as_str().unwrap().starts_with("too many redirects"));
    assert_eq!(records(&["--show-values"])[2]["cookies"]["set"][0]["line"], "sid=s3cret");
}

#[test]
fn json_is_all_that_goes_to_standard_output() {
    let (code, out, errors) = run("crawler", &["--json", "--show-values"]);
    let records: Vec<Value> = out.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!((code, records.len()), (0, 6));
    assert_eq!(records[3]["cookies"]["deleted"].as_array().unwrap().len(), 3);
    assert!(errors.starts_with("No URL was given"), "{errors}");
    assert!(errors.contains("= tea-9035"), "{errors}");
}

#[test]
fn the_summary_says_which_limit_cut_the_crawl_short() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => links(["/a", "/b", "/c"]),
        "/long" => links([format!("/{}", "a".repeat(5000))]),
        "/many" => links(["/many"; 10_001]),
        // No request goes to these, since the crawl ends first.
        "/origins" => links((1..=12).map(|n| format!("http://127.0.0.{n}:{}/", asked.port))),
        _ => html("12345"),
    });
    let links = "the limit on a page's links: 1 page with too many, or one too long";
    let cases: [(&str, &[&str], &[&str]); 8] = [
        ("/", &["--max-pages", "4", "--depth", "1"], &[]),
        ("/", &["--max-pages", "2"], &["--max-pages: 2 links not followed"]),
        ("/", &["--depth", "0"], &["--depth: 3 links not followed"]),
        ("/a", &["--max-body", "5"], &[]),
        ("/a", &["--max-body", "4"], &["--max-body: 1 page read only in part"]),
        ("/long", &[], &[links]),
        ("/many", &[], &[links]),
        (
            "/origins",
            &["--max-pages", "1", "--all-sites"],
            &[
                "--max-pages: 10 links not followed",
                "the limit on waiting links and origins: 2 links not followed",
            ],
        ),
    ];
    for (start, flags, expected) in cases {
        let crawl = site.watch(start, flags);
        let said = crawl.out.lines().filter_map(|line| line.strip_prefix("cut short by "));
        assert_eq!(said.collect::<Vec<_>>(), expected, "{start} {flags:?}");
    }
}

#[test]
fn the_summary_says_when_too_many_links_were_waiting() {
    let site = Site::serving(|asked| links((0..7000).map(|n| format!("{}-{n}", asked.target))));
    site.watch("/", &["--max-pages", "3", "--concurrency", "1"])
        .printed("cut short by --max-pages: 20003 links not followed")
        .printed("cut short by the limit on waiting links and origins: 995 links not followed");
}

#[test]
fn in_colour_the_demos_one_refusal_is_its_only_red_line() {
    let coloured = crate::example("crawler", &[]).env("CLICOLOR_FORCE", "1").output().unwrap();
    let coloured = String::from_utf8(coloured.stdout).unwrap();
    let red: Vec<_> = coloured.lines().filter(|line| line.starts_with("\x1b[31m")).collect();
    assert_eq!(red.len(), 1, "{coloured}");
    assert!(red[0].contains("\"__Host-token\": refused"), "{coloured}");
    assert!(!run("crawler", &[]).1.contains('\x1b'));
}

#[test]
fn verbose_shows_the_domain_and_path_of_a_cookie_that_is_deleted() {
    site().watch("/old", &["-v"]).printed("  < Set-Cookie \"sid\": expired for 127.0.0.1/");
}

#[test]
fn the_summary_counts_broken_links_and_says_that_its_columns_count_cookies() {
    let crawl = site().watch("/", &[]);
    crawl.printed("2 broken links, 0 skipped actions");
    let header = crate::words(crawl.lines(" site")[0]).join(" ");
    assert_eq!(header, "site pages cookies set cookies deleted cookies refused why refused");
}

#[test]
fn quiet_prints_only_failures_and_the_summary() {
    let (site, folder) = (site(), tempfile::TempDir::new().unwrap());
    let crawl = site.watch("/", &["--quiet", "--save", &crate::path(&folder, "jar")]);
    assert!(crawl.out.starts_with("404 /gone (linked from /)\n2 broken links"), "{}", crawl.out);
    assert!(crawl.errors.starts_with("failed /loop"), "{}", crawl.errors);
    assert_eq!(crawl.errors.lines().count(), 1, "{}", crawl.errors);
    assert_eq!(site.watch("/", &["--quiet", "--json"]).out.lines().count(), 2);
    assert!(run("crawler", &["--quiet"]).1.starts_with("0 broken links"));
    assert_eq!(run("crawler", &["--quiet", "-v"]).0, 2);
}

#[test]
fn strict_exits_with_3_after_a_broken_link() {
    let site = site();
    site.watch_until_exit("/", &["--strict", "--exclude", "loop"], 3);
    site.watch_until_exit("/", &["--strict", "--exclude", "gone"], 3);
    site.watch_until_exit("/", &["--strict", "--exclude", "loop|gone"], 0);
    site.watch_until_exit("/gone", &["--strict"], 1);
}
