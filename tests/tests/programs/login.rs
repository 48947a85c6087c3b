//! The crawler keeps a login.

use std::fs;

use axum::response::IntoResponse;
use shortbread_tests::redis_server::RedisServer;
use tempfile::TempDir;

use crate::site::{Site, html, links, redirect, with_header};
use crate::{path, run};

pub const LOGIN_FORM: &str = "<form><INPUT name=p type=Password></form>";

#[cfg(unix)]
fn stops_and_saves_on(signal: &str) {
    use std::io::{BufRead, BufReader, Read};
    use std::process::{Command, Stdio};

    use crate::{example, words};

    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let file = path(&folder, "cookies.txt");
    let flags = [&site.url("/login"), "--timeout", "600", "--save", &file];
    let mut crawler =
        example("crawler", &flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut out, mut text) = (BufReader::new(crawler.stdout.take().unwrap()), String::new());
    out.read_line(&mut text).unwrap();
    while !site.requests.lock().iter().any(|request| request.starts_with("/hang")) {
        assert!(crawler.try_wait().unwrap().is_none());
        std::thread::yield_now();
    }
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", crawler.id())])
            .status()
            .unwrap()
            .success()
    );
    out.read_to_string(&mut text).unwrap();
    assert!(crawler.wait().unwrap().success());
    assert!(text.contains("cut short by a signal"), "{text}");
    assert_eq!(words(text.lines().last().unwrap()), ["127.0.0.1", "1", "1", "0", "0"]);
    assert!(fs::read_to_string(file).unwrap().ends_with("\tsid\t1\n"));
}

#[test]
#[cfg(unix)]
fn ctrl_c_stops_the_crawler_cleanly() {
    stops_and_saves_on("INT");
}

#[test]
#[cfg(unix)]
fn sigterm_stops_the_crawler_cleanly() {
    stops_and_saves_on("TERM");
}

#[test]
#[cfg(unix)]
fn sighup_stops_the_crawler_cleanly() {
    use tokio::signal::unix::{SignalKind, signal};

    // Under `nohup` the crawler would inherit an ignored SIGHUP. A handled one is reset for a child.
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let _handled = runtime.block_on(async { signal(SignalKind::hangup()) }).unwrap();
    stops_and_saves_on("HUP");
}

#[test]
fn a_login_that_the_crawl_itself_makes_is_guarded() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => html(r#"<a href="/login">In</a><a href="/signout">Bye</a><a href="/doc">Doc</a>"#),
        "/login" => with_header("set-cookie", "sid=1", links(["/logout", "/"])),
        _ => html(""),
    });
    assert_eq!(site.crawl("/login", &[]), ["/ sid=1", "/doc sid=1", "/login"]);
    // Here the link is already waiting when the login comes.
    assert_eq!(site.crawl("/", &["--concurrency", "1"]), ["/", "/doc sid=1", "/login"]);
}

#[test]
fn loaded_cookies_that_fit_no_start_url_are_pointed_out() {
    let (site, folder) = (Site::serving(|_| html("")), TempDir::new().unwrap());
    let file = login_file(&folder, &[("sid", "/account")]);
    let warnings =
        |host| run("crawler", &[&site.url("/").replace("127.0.0.1", host), "--load", &file]).2;
    assert_eq!(
        warnings("localhost"),
        "warning: no start URL gets a loaded cookie; they are for 127.0.0.1\n"
    );
    assert_eq!(site.watch("/", &["--load", &file]).errors, "");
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
fn a_jar_in_a_file() {
    let folder = TempDir::new().unwrap();
    let (site, file) = (Site::start(), path(&folder, "jar.txt"));
    let (code, _, error) = run("inspect", &["--jar", &file]);
    assert!(code == 1 && error.contains("does not exist"), "{error}");

    site.crawl("/login", &["--depth", "0", "--jar", &file]);
    assert_eq!(site.crawl("/page", &["--jar", &file]), ["/page sid=1"]);
    assert_eq!(run("inspect", &["--jar", &file, "--url", &site.url("/")]).1, "sid=1\n");
    let (code, _, error) = run("inspect", &["--jar", &file, "--jar-name", "other"]);
    assert!(code == 1 && error.contains("--jar-name needs a store"), "{error}");
}

#[test]
fn a_killed_crawl_keeps_a_rotated_login_in_its_jar_file() {
    let (arrived, has_arrived) = std::sync::mpsc::channel();
    let site = Site::serving_slowly(move |asked| {
        let arrived = arrived.clone();
        async move {
            if asked.target == "/hang" {
                arrived.send(()).unwrap();
                std::future::pending::<()>().await;
            }
            with_header("set-cookie", "sid=rotated; Path=/", links(["/hang"]))
        }
    });
    let folder = TempDir::new().unwrap();
    let file = login_file(&folder, &[("sid", "/")]);
    let flags = [&site.url("/"), "--delay", "0", "--quiet", "--jar", &file];
    let mut crawler = crate::example("crawler", &flags).spawn().unwrap();
    let waited = has_arrived.recv_timeout(std::time::Duration::from_secs(120));
    crawler.kill().unwrap();
    crawler.wait().unwrap();
    waited.unwrap();
    assert!(fs::read_to_string(file).unwrap().ends_with("\tsid\trotated\n"));
}

#[test]
fn a_mistyped_store_is_not_taken_for_a_file() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let start = site.url("/page");
    for address in ["sqllite:jar.db", "reddis://:s3cret@localhost", "localhost:6379"] {
        let mut crawler = crate::example("crawler", &[&start, "--jar", address]);
        let ran = crawler.current_dir(&folder).output().unwrap();
        assert_eq!(ran.status.code(), Some(1));
        assert!(!String::from_utf8_lossy(&ran.stderr).contains("s3cret"));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    let database = path(&folder, "jar.db");
    site.crawl("/login", &["--depth", "0", "--jar", &format!("sqlite:{database}")]);
    let errors = site.watch_until_exit("/page", &["--jar", &database], 1).errors;
    assert!(errors.contains(&format!("--jar sqlite:{database}")), "{errors}");
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_jar_in_redis() {
    carries_a_login_between_runs(&RedisServer::start("").address());
}

/// A cookies.txt with a cookie for 127.0.0.1 for each name and path.
pub fn login_file(folder: &TempDir, cookies: &[(&str, &str)]) -> String {
    let row = |(name, path): &(_, _)| format!("127.0.0.1\tFALSE\t{path}\tFALSE\t0\t{name}\t1\n");
    let file = path(folder, "login.txt");
    fs::write(&file, cookies.iter().map(row).collect::<String>()).unwrap();
    file
}

/// Its front page has these links, and every page but those that start with `/doc` logs out.
fn site_with(front: &str) -> Site {
    let front = front.to_owned();
    Site::serving(move |asked| match &*asked.target {
        "/" => html(&front),
        "/doc-moved" => redirect("/logout"),
        target if target.starts_with("/doc") || target == "/robots.txt" => html(""),
        _ => with_header("set-cookie", "sid=; Path=/; Max-Age=0", html("")),
    })
}

#[test]
fn links_that_look_like_a_logout_are_skipped() {
    let logouts = [
        "/logout",
        "/log-out",
        "/users/sign_out",
        "/signOff",
        "/LOGOFF.aspx",
        "/a?action=logout",
        "/doLogout",
        "/userlogout",
        "/logoutall",
        "/userlogoutaction",
        "/log-me-out",
        "/log%6Fut",
        "/log%20out",
        "/Account/SignOut/",
    ];
    let harmless = [
        "/doc/blog-outline",
        "/doc/catalogOffers",
        "/doc/design-office",
        "/doc/log",
        "/doc/blogoutline",
        "/doc/designoffice",
    ];
    let anchors = logouts.iter().chain(&harmless).map(|target| format!("<a href={target}></a>"));
    let labelled = "<a href=/end><img></a><a href=/end><i>exit</i> Log&nbsp;out</a>\
        <a href=/bye aria-label='Sign out'></a><a href=/doc/how>How to log out</a> Log out\
        <a href=/1>Log out (bob)</a><a href=/2><b>Log</b> out</a><a href=/3><img alt='Log out'></a>\
        <a href=/4>bob | sign out</a><a href=/5></a><a href=/5 rel=nofollow>Log out</a>\
        <a href=/doc-moved></a>";
    let (site, folder) =
        (site_with(&(anchors.collect::<String>() + labelled)), TempDir::new().unwrap());
    let file = login_file(&folder, &[("sid", "/")]);

    let crawl = site.watch("/", &["--load", &file, "--save", &file]);
    let fetched = harmless.iter().chain(&["/", "/doc-moved", "/doc/how"]);
    let mut fetched: Vec<_> = fetched.map(|target| format!("{target} sid=1")).collect();
    fetched.sort();
    assert_eq!(crawl.requests, fetched);
    for place in logouts.iter().chain(&[
        "/end",
        "/bye",
        "/1",
        "/2",
        "/3",
        "/4",
        "/5",
        "/logout (redirected from /doc-moved)",
    ]) {
        crawl.printed(&format!(
            "skipped {place}: it looks like a logout; --follow-logout follows it anyway"
        ));
    }
    assert!(fs::read_to_string(&file).unwrap().ends_with("\tsid\t1\n"));
    assert!(!crawl.errors.contains("warning"), "{}", crawl.errors);
}

#[test]
fn a_logout_is_followed_if_asked_for_or_if_there_is_no_login() {
    let (site, folder) = (site_with("<a href=/logout>Log out</a>"), TempDir::new().unwrap());
    let file = login_file(&folder, &[("sid", "/")]);
    assert_eq!(site.crawl("/", &[]), ["/", "/logout"]);
    assert_eq!(
        site.crawl("/", &["--load", &file, "--follow-logout"]),
        ["/ sid=1", "/logout sid=1"]
    );
    assert_eq!(site.crawl("/logout", &["--load", &file]), ["/logout sid=1"], "a start URL");
    assert_eq!(site.crawl("/", &["--load", &file]), ["/ sid=1"]);
}

#[test]
fn the_deletion_of_a_starting_cookie_is_told_with_its_url() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => with_header("set-cookie", "new=1", links(["/a?x=1", "/b", "/c"])),
        // The login form hands out a cookie of the same name at once.
        "/a?x=1" => with_header("set-cookie", "sid=; Path=/; Max-Age=0", redirect("/login")),
        "/login" => with_header("set-cookie", "sid=anonymous; Path=/", html(LOGIN_FORM)),
        "/b" => with_header("delete-cookie", "\"lang\", \"new\"", html("")),
        "/c" => with_header("clear-site-data", "\"cookies\"", html("")),
        _ => html(""),
    });
    let folder = TempDir::new().unwrap();
    let file = login_file(&folder, &[("sid", "/"), ("sid", "/old"), ("lang", "/")]);
    let store = format!("sqlite:{}", path(&folder, "jar.db"));
    assert_eq!(run("inspect", &[&file, "--jar", &store]).0, 0);
    for jar in [["--load", &file], ["--jar", &store]] {
        assert_eq!(
            site.watch("/", &[&jar[..], &["--concurrency", "1"]].concat()).errors,
            "warning: /a?x=1 deleted \"sid\" for 127.0.0.1/, which the crawl started with\n\
             warning: the login seems to have expired: /login asks for a password (redirected from /a?x=1)\n\
             warning: /b deleted \"lang\" for 127.0.0.1/, which the crawl started with\n\
             warning: /c deleted \"sid\" for 127.0.0.1/old, which the crawl started with\n"
        );
    }
}

#[test]
fn a_cookie_that_the_same_redirects_set_again_was_not_deleted() {
    let delete = |response| with_header("set-cookie", "sid=; Path=/; Max-Age=0", response);
    let site = Site::serving(move |asked| match &*asked.target {
        "/" => delete(redirect("/renew")),
        "/renew" => with_header("set-cookie", "sid=2; Path=/", redirect("/home")),
        "/home" => links(["/leave"]),
        "/leave" => delete(html("")),
        _ => html(""),
    });
    let folder = TempDir::new().unwrap();
    let (file, pasted) = (login_file(&folder, &[("sid", "/")]), path(&folder, "pasted"));
    fs::write(&pasted, "Cookie: sid=1").unwrap();
    for flags in [&["--load", &file][..], &["--load", &pasted, "--for", &site.url("/")]] {
        let errors = site.watch("/", &[flags, &["--depth", "0"]].concat()).errors;
        assert!(!errors.contains("warning"), "{errors}");
    }
    assert_eq!(
        site.watch("/", &["--load", &file]).errors,
        "warning: /leave deleted \"sid\" for 127.0.0.1/, which the crawl started with\n"
    );
}

#[test]
fn a_start_url_that_ends_at_a_login_form_is_warned_of() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => links(["/settings"]),
        "/admin" => redirect("/nofollow"),
        "/nofollow" => html(format!("<meta name=robots content=none>{LOGIN_FORM}")),
        "/denied" => (http::StatusCode::UNAUTHORIZED, html(LOGIN_FORM)).into_response(),
        _ => html(LOGIN_FORM),
    });
    let folder = TempDir::new().unwrap();
    let file = login_file(&folder, &[("sid", "/")]);
    for (start, end) in [("/admin", "/nofollow"), ("/denied", "/denied")] {
        assert_eq!(
            site.watch("/", &[&site.url(start), "--load", &file]).errors,
            format!("warning: the login seems to have expired: {end} asks for a password\n")
        );
    }
    assert_eq!(
        site.watch("/admin", &[]).errors,
        "warning: /nofollow asks for a login; log in with a browser, and give its cookies to --load\n"
    );
}

#[test]
fn a_sign_in_site_does_not_join_the_crawl_when_the_login_has_expired() {
    let site = Site::serving(|asked| match &*asked.target {
        "/a" | "/b" => redirect(&format!("http://localhost:{}/sign-in", asked.port)),
        "/sign-in" => html(format!(
            "{LOGIN_FORM}<a href=/cancel></a><a href=http://127.0.0.1:{}/denied></a>",
            asked.port
        )),
        _ => html(""),
    });
    let folder = TempDir::new().unwrap();
    let crawl =
        site.watch("/a", &[&site.url("/b"), "--load", &login_file(&folder, &[("sid", "/")])]);
    assert_eq!(crawl.requests, ["/a sid=1", "/b sid=1", "/sign-in"]);
    assert_eq!(site.crawl("/a", &[]), ["/a", "/cancel", "/denied", "/sign-in"]);
}

#[test]
fn a_starting_cookie_that_is_pushed_out_is_told_of() {
    let site = Site::serving(|asked| {
        let names = (0..60).map(|n| format!("c{}x{n}=1", asked.target.len()));
        let next = links([format!("{}x", asked.target)]);
        names.fold(next, |page, line| with_header("set-cookie", &line, page))
    });
    let folder = TempDir::new().unwrap();
    let crawl = site.watch("/", &["--load", &login_file(&folder, &[("sid", "/elsewhere")])]);
    assert_eq!(
        crawl.errors,
        "warning: the jar lost \"sid\" for 127.0.0.1/elsewhere, which the crawl started with\n"
    );
}

#[test]
#[cfg(unix)]
fn a_save_that_would_fail_does_so_before_the_first_request() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let read_only = login_file(&folder, &[("sid", "/")]);
    fs::set_permissions(&read_only, fs::Permissions::from_mode(0o400)).unwrap();
    symlink("nowhere/jar", path(&folder, "dangling")).unwrap();
    symlink("loop", path(&folder, "loop")).unwrap();
    let names = ["login.txt", "nowhere/jar", "login.txt/jar", ".", "new/", "dangling", "loop"];
    for file in names.map(|name| path(&folder, name)) {
        let (code, _, error) = run("crawler", &[&site.url("/page"), "--save", &file]);
        assert_eq!(code, 1, "{error}");
        assert!(error.contains(&format!("cannot save to {file:?}")), "{error}");
    }
    assert!(site.requests.lock().is_empty());
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
    assert!(fs::read_to_string(read_only).unwrap().ends_with("\tsid\t1\n"));
}

#[test]
#[cfg(unix)]
fn the_early_check_leaves_a_good_save_path_alone() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let (old, new) = (login_file(&folder, &[("sid", "/")]), path(&folder, "new"));
    for file in [&old, &new] {
        let (code, _, error) = run("crawler", &["--load", &path(&folder, "typo"), "--save", file]);
        assert_eq!(code, 1, "{error}");
        assert!(error.contains("typo"), "{error}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    assert!(fs::read_to_string(&old).unwrap().ends_with("\tsid\t1\n"));

    let link = path(&folder, "link");
    std::os::unix::fs::symlink("new", &link).unwrap();
    site.crawl("/page", &["--load", &old, "--save", &link]);
    assert!(fs::read_to_string(new).unwrap().contains("sid"));
    let flags = ["--load", &old, "--save", "/dev/stdout", "--format", "netscape"];
    assert!(site.watch("/page", &flags).out.contains("\tsid\t1\n"));
}

#[test]
fn robots_txt_does_not_lead_to_a_logout() {
    let site = Site::serving(|asked| match &*asked.target {
        "/robots.txt" => redirect("/logout"),
        _ => html(""),
    });
    let folder = TempDir::new().unwrap();
    assert_eq!(site.crawl("/", &["--load", &login_file(&folder, &[("sid", "/")])]), ["/ sid=1"]);
}

#[test]
fn a_starting_cookie_that_is_blanked_is_told_of() {
    let site = Site::serving(|asked| match &*asked.target {
        "/" => with_header("set-cookie", "sid=rotated; Path=/", links(["/leave"])),
        "/leave" => with_header("set-cookie", "sid=; Path=/", html("")),
        _ => html(""),
    });
    let folder = TempDir::new().unwrap();
    assert_eq!(
        site.watch("/", &["--load", &login_file(&folder, &[("sid", "/")])]).errors,
        "warning: /leave deleted \"sid\" for 127.0.0.1/, which the crawl started with\n"
    );
}

#[test]
fn a_database_or_a_har_is_never_saved_over() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let (file, login) = (path(&folder, "old"), login_file(&folder, &[("sid", "/")]));
    let har = "\u{feff}{\n \"log\": {\n  \"entries\": []}}";
    for (content, kind) in [("SQLite format 3\0…", "a SQLite database"), (har, "a HAR")] {
        fs::write(&file, content).unwrap();
        for (program, first) in [("crawler", &site.url("/page")), ("inspect", &login)] {
            let (code, _, error) = run(program, &[first, "--save", &file, "--format", "json"]);
            assert_eq!(code, 1, "{error}");
            assert!(error.contains(kind), "{error}");
            assert_eq!(fs::read_to_string(&file).unwrap(), content);
        }
    }
    assert!(site.requests.lock().is_empty());
}
