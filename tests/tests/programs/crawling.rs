//! Which pages the crawler asks for, when, and with which cookies.

use tempfile::TempDir;

use crate::site::{Site, html, links, redirect, with_header};
use crate::{path, run, words};

#[test]
fn the_demo_crawl_reports_the_shops_cookies() {
    let (code, story, _) = run("crawler", &[]);
    assert_eq!(code, 0);
    for event in [
        "/login -> 303",
        "/account -> 200",
        "/receipt -> 200",
        "removed \"promo\" for 127.0.0.1/offers",
        "robots.txt forbids",
        "Set-Cookie \"promo\": stored for 127.0.0.1/\n",
        "Set-Cookie \"promo\": stored for 127.0.0.1/cart\n",
        "Set-Cookie \"promo\": stored for 127.0.0.1/offers\n",
    ] {
        assert!(story.contains(event), "no {event} in {story}");
    }
    assert!(
        story.contains("removed \"session\" for 127.0.0.1/\n  < Set-Cookie \"session\": stored")
    );
    assert_eq!(
        words(story.lines().last().unwrap())[..7],
        ["127.0.0.1", "5", "5", "4", "1", "\"__Host-token\":", "its"]
    );
    assert!(!story.contains("tea-"));
    assert!(run("crawler", &["--show-values"]).1.contains("= tea-9035"));
}

#[test]
fn the_crawler_obeys_robots_txt_its_scope_and_its_limits() {
    let site = Site::start();
    assert_eq!(site.crawl("/", &[]), ["/", "/a/1?x=1&y=2", "/leave", "/sneaky"]);
    assert_eq!(site.crawl("/leave", &[]), ["/abroad", "/leave"], "a start page may move");
    assert_eq!(site.crawl("/chain", &["--depth", "2"]), ["/chain", "/chainx", "/chainxx"]);
    assert_eq!(site.crawl("/chain", &["--max-pages", "2"]), ["/chain", "/chainx"]);
    assert_eq!(site.crawl("/big", &["--max-body", "1000"]), ["/big", "/early"]);
    assert_eq!(site.crawl("/login", &["--timeout", "2"]), ["/hang sid=1", "/login"]);
}

#[test]
fn the_crawler_fetches_up_to_its_concurrency_limit() {
    let answered = |flags: &[&str]| {
        // The site answers neither request until both have come.
        let site = Site::start();
        let (first, second) = (site.url("/meet?1"), site.url("/meet?2"));
        let (_, out, _) = run("crawler", &[&[&first, &second, "--delay", "0"], flags].concat());
        out.matches("200 http").count()
    };
    assert_eq!(answered(&[]), 2);
    assert!(answered(&["--concurrency", "1", "--timeout", "1"]) < 2);
}

#[test]
fn the_crawler_gets_through_a_cookie_wall() {
    let site = Site::wanting("ok=1");
    let (private, page) = (site.url("/private"), site.url("/page"));
    let (code, out, errors) =
        run("crawler", &[&private, &page, "--delay", "0", "--max-pages", "1"]);
    assert_eq!(code, 0, "{errors}");
    assert_eq!(*site.requests.lock(), ["/robots.txt", "/robots.txt ok=1", "/page ok=1"]);
    assert_eq!(words(out.lines().last().unwrap()), ["127.0.0.1", "1", "1", "0", "0"]);
}

#[test]
fn the_crawler_spaces_out_its_requests_to_a_host() {
    let (site, start) = (Site::start(), std::time::Instant::now());
    assert_eq!(run("crawler", &[&site.url("/a"), &site.url("/b"), "--delay", "0.4"]).0, 0);
    // Three requests with robots.txt, so two gaps. A slow machine only lengthens them.
    assert!(start.elapsed().as_secs_f64() >= 0.8);
}

#[test]
fn the_crawler_says_where_a_link_came_from() {
    let site = Site::serving(|asked| {
        let abroad = format!("http://localhost:{}/abroad", asked.port);
        match &*asked.target {
            "/link" => links([abroad]),
            "/indirect" => links(["/leave"]),
            "/leave" => redirect(&abroad),
            _ => html(""),
        }
    });
    let folder = TempDir::new().unwrap();
    let file = path(&folder, "jar");
    let cookie = |name, same_site| {
        format!(r#"{{"name":"{name}","value":"1","domain":"localhost","sameSite":"{same_site}"}}"#)
    };
    std::fs::write(&file, format!("[{},{}]", cookie("strict", "Strict"), cookie("lax", "Lax")))
        .unwrap();
    for (start, hops) in [("/link", &["/link"][..]), ("/indirect", &["/indirect", "/leave"])] {
        let requests = site.crawl(start, &["--all-sites", "--load", &file]);
        assert_eq!(requests, [&["/abroad lax=1"], hops].concat());
    }
}

#[test]
fn a_server_cannot_write_to_the_terminal() {
    let site = Site::start();
    let (_, out, errors) =
        run("crawler", &[&site.url("/evil"), &site.url("/evil-stored"), "-v", "--show-values"]);
    assert!(out.contains("\\u{9b}2J"), "{out}");
    assert!(out.contains("\\u{202e}"), "{out}");
    assert!(
        (out + &errors)
            .chars()
            .all(|character| character == '\n' || (' '..='~').contains(&character))
    );
}

#[test]
fn the_crawler_fails_when_nothing_is_fetched() {
    let site = Site::start();
    let (missing, private, closed) = (site.url("/missing"), site.url("/private"), site.url("/"));
    assert_eq!([run("crawler", &[&missing]).0, run("crawler", &[&private]).0], [1, 1]);
    drop(site);
    let (code, _, errors) = run("crawler", &[&closed]);
    assert_eq!(code, 1, "{errors}");
    assert!(errors.contains("no page could be fetched"), "{errors}");
    assert!(run("crawler", &["--help"]).1.contains("--max-pages"));
}

#[test]
fn include_and_exclude_choose_links_and_redirects_but_not_the_start() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => redirect("/home"),
        "/home" => links(["/docs/a", "/docs/b.pdf", "/docs/moved", "/blog/docs/", "/café"]),
        "/docs/moved" => redirect("/docs/c.pdf#top"),
        _ => html(""),
    });
    let crawl =
        site.watch("/", &["--include", "^/docs/", "--include", "é", "--exclude", r"\.pdf$"]);
    assert_eq!(crawl.requests, ["/", "/caf%C3%A9", "/docs/a", "/docs/moved", "/home"]);
    crawl
        .printed("skipped /blog/docs/: it matches no --include")
        .printed("skipped /docs/b.pdf: it matches --exclude")
        .printed("skipped /docs/c.pdf (redirected from /docs/moved): it matches --exclude");
    assert_eq!(site.crawl("/home", &["--exclude", r"^http://127\.0\.0\.1"]), ["/home"]);

    let (code, _, error) = run("crawler", &[&site.url("/"), "--exclude", "*.pdf"]);
    assert_eq!(code, 2, "{error}");
    assert!(error.contains("--exclude"), "{error}");
}

#[test]
fn a_page_that_many_redirects_lead_to_is_fetched_once() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => links((0..20).map(|n| format!("/old{n}")).chain(["/new".into()])),
        target if target.starts_with("/old") => redirect(&format!("/new#{target}")),
        _ => html(""),
    });
    for concurrency in ["1", "21"] {
        let crawl = site.watch("/", &["--concurrency", concurrency]);
        assert_eq!(crawl.requests.iter().filter(|request| *request == "/new").count(), 1);
        assert_eq!(crawl.requests.len(), 22);
        assert_eq!(crawl.lines("200 /new").len(), 1);
        assert!(crawl.lines("skipped /new:").is_empty(), "{}", crawl.out);
    }
    let crawl = site.watch("/", &["--concurrency", "1", "--max-pages", "21"]);
    crawl.printed("skipped /new (redirected from /old1): it has been fetched already");
    assert_eq!(crawl.lines("cut short"), [""; 0], "the link that is left has been fetched");
}

#[test]
fn a_page_is_fetched_again_when_a_login_leads_back_to_it() {
    let site = Site::serving(|asked| match (&*asked.target, &*asked.cookie) {
        ("/", "") => links(["/login"]),
        ("/", _) => links(["/members"]),
        ("/login", _) => with_header("set-cookie", "sid=1", redirect("/")),
        _ => html(""),
    });
    assert_eq!(site.crawl("/", &[]), ["/", "/ sid=1", "/login", "/members sid=1"]);
}

#[test]
fn a_url_that_only_redirects_may_be_requested_again() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => links(["/a", "/b"]),
        "/a" | "/b" => redirect("/next"),
        "/next" => redirect(&format!("/page{}", asked.times_before)),
        _ => html(""),
    });
    assert_eq!(site.crawl("/", &[]), ["/", "/a", "/b", "/next", "/next", "/page0", "/page1"]);
}

#[test]
fn a_page_is_fetched_again_when_a_login_replaces_a_cookie() {
    let site = Site::serving(|asked| match (&*asked.target, &*asked.cookie) {
        ("/", "") => with_header("set-cookie", "sid=guest", links(["/login"])),
        ("/", _) => links(["/members"]),
        ("/login", _) => with_header("set-cookie", "sid=1", redirect("/")),
        _ => html(""),
    });
    assert_eq!(site.crawl("/", &[]), ["/", "/ sid=1", "/login sid=guest", "/members sid=1"]);
}

#[test]
fn a_rotating_cookie_does_not_cause_endless_refetching() {
    let site = Site::serving(|asked| {
        let page = match &*asked.target {
            "/" => links((0..20).map(|n| format!("/{}/{n}", asked.times_before))),
            "/robots.txt" => html(""),
            _ => redirect("/"),
        };
        with_header(
            "set-cookie",
            &format!("t={}{}; Path=/", asked.target, asked.times_before),
            page,
        )
    });
    let requests = site.crawl("/", &[]);
    assert_eq!(requests.iter().filter(|request| request.starts_with("/ ")).count(), 3);
}

#[test]
fn a_refresh_that_sets_a_cookie_refetches_a_page_a_limited_number_of_times() {
    let site = Site::serving(|asked| match (&*asked.target, &*asked.cookie) {
        ("/", "") => redirect("/check"),
        ("/", _) => links(["/members"]),
        ("/check", _) => with_header("set-cookie", "ok=1", with_header("refresh", "0;/", html(""))),
        ("/clock", _) => {
            let tick = format!("tick={}", asked.times_before);
            with_header("set-cookie", &tick, with_header("refresh", "1", html("")))
        }
        _ => html(""),
    });
    assert_eq!(site.crawl("/", &[]), ["/", "/ ok=1", "/check", "/members ok=1"]);
    assert_eq!(site.crawl("/clock", &[]), ["/clock", "/clock tick=0", "/clock tick=1"]);
}

#[test]
fn a_rate_limited_redirect_sends_the_latest_cookies_and_does_not_time_out() {
    // One start page redirects. While that waits, the other replaces the token.
    let is_first = std::sync::atomic::AtomicBool::new(true);
    let site = Site::serving(move |asked| match &*asked.target {
        "/next" => html(""),
        _ if is_first.swap(false, std::sync::atomic::Ordering::Relaxed) => {
            // Gives the other page time to book its turn first.
            std::thread::sleep(std::time::Duration::from_secs(1));
            with_header("set-cookie", "token=old", redirect("/next"))
        }
        _ => with_header("set-cookie", "token=new", html("")),
    });
    let (a, b) = (site.url("/a"), site.url("/b"));
    let (code, _, errors) =
        run("crawler", &[&a, &b, "--ignore-robots", "--delay", "3", "--timeout", "4"]);
    assert_eq!((code, &*errors), (0, ""));
    assert_eq!(site.requests.lock().last().unwrap(), "/next token=new");
}
