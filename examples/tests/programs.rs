//! Runs the examples as a user does. `cargo test` builds them first, unless it is given `--test`.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::{Html, IntoResponse, Redirect};
use parking_lot::Mutex;
use shortbread_tests::fixture;
use shortbread_tests::redis_server::RedisServer;
use tempfile::TempDir;

fn example(name: &str, arguments: &[&str]) -> Command {
    let program =
        std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name);
    let mut command = Command::new(program);
    command.args(arguments).env("NO_PROXY", "*");
    command
}

/// The exit code, standard output and standard error.
fn run(name: &str, arguments: &[&str]) -> (i32, String, String) {
    let ran = example(name, arguments).output().expect("build the examples first");
    (
        ran.status.code().unwrap(),
        String::from_utf8(ran.stdout).unwrap(),
        String::from_utf8(ran.stderr).unwrap(),
    )
}

fn path(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).to_str().unwrap().into()
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// A site with awkward pages. It is reached as both 127.0.0.1 and localhost, which are two sites.
struct Site {
    port: u16,
    requests: Arc<Mutex<Vec<String>>>,
    _runtime: tokio::runtime::Runtime,
}

impl Site {
    fn start() -> Site {
        Site::wanting("")
    }

    /// It sends each request round again until that carries `pair`.
    fn wanting(pair: &'static str) -> Site {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, requests) =
            (listener.local_addr().unwrap().port(), Arc::new(Mutex::new(Vec::new())));
        let record = requests.clone();
        let pair_of_requests = Arc::new(tokio::sync::Barrier::new(2));
        let answer = async move |request: Request| {
            let cookie =
                request.headers().get("cookie").map_or("", |header| header.to_str().unwrap_or("?"));
            record.lock().push(format!("{} {cookie}", request.uri()).trim().to_owned());
            if !cookie.contains(pair) {
                return ([("set-cookie", pair)], Redirect::to(request.uri().path()))
                    .into_response();
            }
            let abroad = format!("http://localhost:{port}/abroad");
            match request.uri().path() {
                "/robots.txt" => "User-agent: *\nDisallow: /private".into_response(),
                "/" => Html(format!(
                    "<base href=/a/><A HREF='1?x=1&amp;y=2#top'></a><a href=/private></a><a href=/sneaky></a><a href={abroad}></a>\
                     <a href=/leave></a><a rel=nofollow href=/no></a><script>'<a href=/no>'</script><!-- <a href=/no> --><a href=mailto:x></a>"
                ))
                .into_response(),
                "/sneaky" => Redirect::to("/private/x").into_response(),
                "/leave" => Redirect::to(&abroad).into_response(),
                "/big" => Html(format!("<a href=/early></a>{}<a href=/late></a>", " ".repeat(100_000))).into_response(),
                "/evil" => ([("set-cookie", "\u{9b}2J=\u{9b}31m; Domain=x.test".as_bytes())], "").into_response(),
                "/evil-stored" => ([("set-cookie", "\u{9b}2J=\u{202e}\u{9b}31m".as_bytes())], "").into_response(),
                "/login" => ([("set-cookie", "sid=1")], Html("<a href=/hang></a>")).into_response(),
                "/hang" => std::future::pending().await,
                "/meet" => pair_of_requests.wait().await.is_leader().to_string().into_response(),
                "/missing" => http::StatusCode::NOT_FOUND.into_response(),
                path => Html(path.strip_prefix("/chain").map_or(String::new(), |_| format!("<a href={path}x></a>"))).into_response(),
            }
        };
        runtime.spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        Site { port, requests, _runtime: runtime }
    }

    fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    /// The requests that a crawl made, sorted, but for robots.txt.
    fn crawl(&self, start: &str, flags: &[&str]) -> Vec<String> {
        let (code, _, errors) =
            run("crawler", &[&[&self.url(start), "--delay", "0"], flags].concat());
        assert_eq!(code, 0, "{errors}");
        let mut requests = std::mem::take(&mut *self.requests.lock());
        requests.retain(|request| !request.starts_with("/robots.txt"));
        requests.sort();
        requests
    }
}

#[test]
fn the_short_examples_log_in() {
    for name in ["wrap_reqwest", "stack_layer"] {
        assert_eq!(
            run(name, &[]),
            (
                0,
                "/account says 200 OK\nthe jar holds \"session\" for 127.0.0.1/\n".into(),
                String::new()
            )
        );
    }
}

#[test]
fn the_crawler_tells_the_shops_story() {
    let (code, story, _) = run("crawler", &[]);
    assert_eq!(code, 0);
    for event in [
        "/login -> 303",
        "/account -> 200",
        "/receipt -> 200",
        "removed \"promo\" for 127.0.0.1/offers",
        "robots.txt forbids",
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
    assert!(!story.contains("tea-") && run("crawler", &["--show-values"]).1.contains("= tea-9035"));
}

#[test]
fn the_crawler_keeps_to_robots_its_site_and_its_limits() {
    let site = Site::start();
    assert_eq!(site.crawl("/", &[]), ["/", "/a/1?x=1&y=2", "/leave", "/sneaky"]);
    assert_eq!(site.crawl("/leave", &[]), ["/abroad", "/leave"], "a start page may move");
    assert_eq!(site.crawl("/chain", &["--depth", "2"]), ["/chain", "/chainx", "/chainxx"]);
    assert_eq!(site.crawl("/chain", &["--max-pages", "2"]), ["/chain", "/chainx"]);
    assert_eq!(site.crawl("/big", &["--max-body", "1000"]), ["/big", "/early"]);
    assert_eq!(site.crawl("/login", &["--timeout", "2"]), ["/hang sid=1", "/login"]);
}

#[test]
fn the_crawler_fetches_as_many_pages_at_once_as_it_may() {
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
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let file = path(&folder, "jar");
    let cookie = |name, same_site| {
        format!(r#"{{"name":"{name}","value":"1","domain":"localhost","sameSite":"{same_site}"}}"#)
    };
    std::fs::write(&file, format!("[{},{}]", cookie("strict", "Strict"), cookie("lax", "Lax")))
        .unwrap();
    let requests = site.crawl("/", &["--all-sites", "--load", &file]);
    assert_eq!(
        requests.iter().filter(|request| request.starts_with("/abroad")).collect::<Vec<_>>(),
        ["/abroad lax=1"; 2]
    );
}

#[test]
fn a_server_cannot_write_to_the_terminal() {
    let site = Site::start();
    let (_, out, errors) =
        run("crawler", &[&site.url("/evil"), &site.url("/evil-stored"), "-v", "--show-values"]);
    assert!(out.contains("\\u{9b}2J") && out.contains("\\u{202e}"), "{out}");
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
    assert!(code == 1 && errors.contains("no page could be fetched"), "{errors}");
    assert!(run("crawler", &["--help"]).1.contains("--max-pages"));
}

#[test]
#[cfg(unix)]
fn ctrl_c_stops_the_crawler_cleanly() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let file = path(&folder, "cookies.txt");
    let flags = [&site.url("/login"), "--timeout", "600", "--save", &file];
    let mut crawler =
        example("crawler", &flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut out, mut text) = (BufReader::new(crawler.stdout.take().unwrap()), String::new());
    out.read_line(&mut text).unwrap();
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", crawler.id())])
            .status()
            .unwrap()
            .success()
    );
    out.read_to_string(&mut text).unwrap();
    assert!(crawler.wait().unwrap().success());
    assert_eq!(words(text.lines().last().unwrap()), ["127.0.0.1", "1", "1", "0", "0"]);
    assert!(std::fs::read_to_string(file).unwrap().ends_with("\tsid\t1\n"));
}

fn carries_a_login_between_runs(address: &str) {
    let site = Site::start();
    site.crawl("/login", &["--depth", "0", "--jar", address]);
    assert_eq!(site.crawl("/page", &["--jar", address]), ["/page sid=1"]);
    assert_eq!(run("inspect", &["--jar", address, "--url", &site.url("/")]).1, "sid=1\n");
    assert_eq!(run("inspect", &["--jar", address, "--jar-name", "other"]).1, "0 cookies\n");
}

#[test]
fn a_jar_in_sqlite() {
    let folder = TempDir::new().unwrap();
    carries_a_login_between_runs(&format!("sqlite:{}", path(&folder, "jar.db")));
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_jar_in_redis() {
    carries_a_login_between_runs(&RedisServer::start("").address());
}

#[test]
fn inspect_lists_explains_and_converts() {
    let folder = TempDir::new().unwrap();
    let file = path(&folder, "in");
    std::fs::write(&file, "#HttpOnly_a.test\tFALSE\t/\tTRUE\t0\tsid\ts3cret\nbad row\n.a.test\tTRUE\t/\tFALSE\t0\tlang\ten\n").unwrap();
    let (code, list, skipped) = run("inspect", &[&file]);
    assert_eq!(
        (code, list.as_str()),
        (
            0,
            "\"sid\" for a.test/  [session, Secure, HttpOnly]\n\"lang\" for .a.test/  [session]\n2 cookies\n"
        )
    );
    assert!(skipped.starts_with("line 2: skipped"));
    assert!(run("inspect", &[&file, "--show-values"]).1.contains("= s3cret"));
    assert_eq!(run("inspect", &[&file, "--url", "https://b.test/"]).1, "");
    assert!(
        run("inspect", &[&file, "--url", "http://a.test/", "--explain"])
            .1
            .starts_with("withheld \"sid\" for a.test/: it is Secure")
    );
    for format in ["json", "netscape", "playwright", "cookie_store"] {
        assert_eq!(
            run("inspect", &[&file, "--save", &path(&folder, format), "--format", format]).0,
            0
        );
        assert_eq!(
            run("inspect", &[&path(&folder, format), "--url", "https://a.test/"]).1,
            "sid=s3cret; lang=en\n"
        );
    }

    let refused = fixture("cookie-files/refused/cut-off.json");
    let (code, out, error) = run("inspect", &[refused.to_str().unwrap()]);
    assert!(code == 1 && out.is_empty() && error.contains("cut-off.json\" is cut off"), "{error}");
}

#[test]
fn a_pasted_header_loads_for_a_url_in_both_programs() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let (file, home) = (path(&folder, "header"), site.url("/"));
    std::fs::write(&file, "Cookie: sid=1\n").unwrap();
    assert_eq!(site.crawl("/page", &["--load", &file, "--for", &home]), ["/page sid=1"]);
    assert_eq!(run("inspect", &[&file, "--for", &home, "--url", &home]).1, "sid=1\n");
    let (code, _, error) = run("inspect", &[&file]);
    assert!(code == 1 && error.contains("no host") && error.contains("--for URL"), "{error}");
}
