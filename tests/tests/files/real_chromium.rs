//! A real, headless Chromium: the recipe of `docs/browsers.md`, which is here word for word, and
//! ChromeDriver.

use std::fs;
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use shortbread::{Cookie, CookieFiles, Format, Jar, SameSite};
use shortbread_tests::server::Server;
use shortbread_tests::{every_kind_of_cookie, sent, set_cookies, sorted, url};

use crate::sandbox::{Network, eventually, own_home};

mod window {
    use std::io::{BufRead, BufReader};
    use std::process::{Child, Command, Stdio};

    use anyhow::{Context, Result, ensure};
    use serde_json::{Value, json};
    use shortbread::{CookieFiles, Format, Jar, Url};

    /// Shows `url` with the jar's cookies. When `wait` returns, takes that site's cookies back.
    pub fn log_in(mut chromium: Command, jar: &Jar, url: &Url, wait: impl FnOnce()) -> Result<()> {
        let profile = tempfile::tempdir()?;
        chromium.arg(format!("--user-data-dir={}", profile.path().display()));
        chromium.args(["--remote-debugging-port=0", "--no-first-run"]).stderr(Stdio::piped());
        let mut browser = chromium.spawn().context("cannot start the browser")?;
        let cookies = exchange(&mut browser, jar, url, wait).inspect_err(|_| drop(browser.kill()));
        browser.wait()?;
        let file = profile.path().join("login.json");
        std::fs::write(&file, cookies?.to_string())?;
        eprint!("{}", jar.load_sites(file, [url])?);
        Ok(())
    }

    fn exchange(browser: &mut Child, jar: &Jar, url: &Url, wait: impl FnOnce()) -> Result<Value> {
        let log = BufReader::new(browser.stderr.take().context("no stderr")?);
        let line = log.lines().map_while(Result::ok).find(|line| line.contains(" ws://"));
        let line = line.context("the browser ended at once")?;
        let (mut socket, _) = tungstenite::connect(line.replace("DevTools listening on ", ""))?;
        let mut call = |method: &str, params: Value| -> Result<Value> {
            socket.send(json!({"id": 1, "method": method, "params": params}).to_string().into())?;
            let mut reply: Value = serde_json::from_slice(&socket.read()?.into_data())?;
            ensure!(reply["error"].is_null(), "{method}: {}", reply["error"]);
            Ok(reply["result"].take())
        };
        let mut list = Vec::new();
        eprint!("{}", jar.save_to(&mut list, Format::DevTools)?);
        call("Storage.setCookies", json!({"cookies": serde_json::from_slice::<Value>(&list)?}))?;
        call("Target.createTarget", json!({"url": url.as_str()}))?;
        wait();
        let cookies = call("Storage.getCookies", json!({})).context("the browser was closed")?;
        let _ = call("Browser.close", json!({})); // It may exit before it replies.
        Ok(cookies)
    }
}

/// Chromium resolves these names itself, and takes them for secure.
const HOST: &str = "www.shop.localhost";
/// It runs as root in its namespace, where its sandbox refuses to start.
const FLAGS: [&str; 3] = ["--headless", "--no-sandbox", "--disable-gpu"];
const LINES: [&str; 5] = [
    "sid=old; HttpOnly",
    "kept=1; Max-Age=6000; SameSite=Strict",
    "wide=1; Domain=shop.localhost",
    "__Host-a=1; Secure; Path=/",
    "cf_clearance=1; Secure; SameSite=None; Partitioned",
];

fn chromium() -> Command {
    let mut command = Command::new("chromium");
    command.args(FLAGS);
    command
}

fn logged_in_jar() -> Jar {
    let jar = Jar::builder().max_cookie_bytes(8000).allow_insecure_same_site_none(true).build();
    jar.receive(&url(&format!("http://{HOST}/")), &set_cookies(LINES));
    assert_eq!(jar.len(), LINES.len());
    jar
}

/// The `Cookie` header of the next request for `path`.
fn header_at(server: &Server, path: &str) -> String {
    let mut request = None;
    eventually(path, || {
        request = server.take().into_iter().find(|seen| seen.target.starts_with(path));
        request.is_some()
    });
    sorted(&request.unwrap().header("cookie"))
}

#[test]
fn the_manual_has_the_recipe() {
    let module = include_str!("real_chromium.rs").split("mod window {\n").nth(1).unwrap();
    let lines = module.lines().take_while(|&line| line != "}");
    let recipe: Vec<_> = lines.map(|line| line.strip_prefix("    ").unwrap_or(line)).collect();
    assert!(include_str!("../../../docs/browsers.md").contains(&recipe.join("\n")));
}

#[test]
#[ignore = "needs chromium and a network namespace; .ci/run runs it"]
fn a_login_goes_to_a_window_and_comes_back() {
    let Some(home) = own_home(Network::LoopbackOnly) else { return };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (server, jar) = (runtime.block_on(Server::http()), logged_in_jar());
    // Chromium would refuse the whole list for some of these.
    let plain = || Cookie::new("a.test", "a", "1");
    let odd = [
        plain().with_value("a\tb"),
        plain().with_path("/a "),
        plain().with_path("/a".repeat(513)),
        plain().with_path("/b").with_value("a".repeat(4096)),
        plain().with_path("/c").with_same_site(SameSite::None),
    ];
    for cookie in every_kind_of_cookie().into_iter().chain(odd) {
        jar.insert(&cookie.with_expires(None)).unwrap();
    }

    let done = server.url_at(HOST, "/done", &[]);
    let sso = [("set-cookie", "sso=1"), ("status", "302"), ("location", &done)];
    let sso = server.url_at("sso.localhost", "/", &sso);
    let chip = "chip=1; Secure; SameSite=None; Partitioned";
    let login =
        [("set-cookie", "sid=new"), ("set-cookie", chip), ("status", "302"), ("location", &sso)];
    let (before, count) = (sorted(&sent(&jar, &done)), jar.len());
    let mut seen = Vec::new();
    window::log_in(chromium(), &jar, &url(&server.url_at(HOST, "/login", &login)), || {
        eventually("the login", || {
            seen.extend(server.take());
            seen.iter().any(|request| request.target == "/done")
        });
    })
    .unwrap();

    assert_eq!(sorted(&seen[0].header("cookie")), before);
    let after = "__Host-a=1; cf_clearance=1; chip=1; kept=1; sid=new; wide=1";
    assert_eq!((sorted(&sent(&jar, &done)).as_str(), jar.len()), (after, count + 1));
    assert_eq!(sent(&jar, "http://sub.www.shop.localhost/"), "wide=1");
    assert!(jar.get(&url(&done), "cf_clearance").unwrap().partition().is_some());
    assert!(jar.get(&url(&done), "kept").unwrap().expires().is_some());
    let mut left = fs::read_dir(home).unwrap().map(|entry| entry.unwrap().file_name());
    assert!(!left.any(|name| name.to_string_lossy().starts_with(".tmp")), "the profile is left");
}

#[test]
#[ignore = "needs chromium and a network namespace; .ci/run runs it"]
fn a_browser_that_is_missing_fails_or_is_closed_is_an_error() {
    let Some(home) = own_home(Network::LoopbackOnly) else { return };
    let (jar, page) = (logged_in_jar(), url("http://127.0.0.1:1/"));
    let error = |command, wait: &dyn Fn()| {
        window::log_in(command, &jar, &page, wait).unwrap_err().to_string()
    };
    assert_eq!(error(Command::new("no-such-browser"), &|| ()), "cannot start the browser");
    assert_eq!(error(Command::new("false"), &|| ()), "the browser ended at once");

    let mut noting_its_id = Command::new("sh");
    noting_its_id.args(["-c", r#"echo $$ >id && exec chromium "$@""#, "sh"]).args(FLAGS);
    noting_its_id.current_dir(&home);
    let close = || {
        let kill = Command::new("sh").args(["-c", "kill -9 $(cat id)"]).current_dir(&home).status();
        assert!(kill.unwrap().success());
    };
    assert_eq!(error(noting_its_id, &close), "the browser was closed");
    assert_eq!(jar.len(), LINES.len());
}

#[test]
#[ignore = "needs chromedriver and a network namespace; .ci/run runs it"]
fn chromedriver_takes_the_webdriver_list() {
    let Some(_) = own_home(Network::LoopbackOnly) else { return };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (server, jar) = (runtime.block_on(Server::http()), logged_in_jar());
    let mut driver =
        Command::new("chromedriver").arg("--port=9515").stdout(Stdio::null()).spawn().unwrap();
    eventually("ChromeDriver to start", || TcpStream::connect("127.0.0.1:9515").is_ok());
    let post = |path: &str, body: Value| {
        let reply =
            ureq::post(format!("http://127.0.0.1:9515/session{path}")).send(body.to_string());
        serde_json::from_str::<Value>(&reply.unwrap().body_mut().read_to_string().unwrap()).unwrap()
    };
    let options = json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": FLAGS}}}});
    let session = post("", options)["value"]["sessionId"].as_str().unwrap().to_owned();
    let go_to = |target: String| post(&format!("/{session}/url"), json!({"url": target}));

    go_to(server.url_at(HOST, "/", &[]));
    let mut list = Vec::new();
    jar.save_to(&mut list, Format::WebDriver).unwrap();
    for mut cookie in serde_json::from_slice::<Vec<Value>>(&list).unwrap() {
        if cookie["domain"] == HOST {
            cookie.as_object_mut().unwrap().remove("domain");
        }
        post(&format!("/{session}/cookie"), json!({"cookie": cookie}));
    }
    for (host, path) in [("sub.www.shop.localhost", "/below"), (HOST, "/page")] {
        let page = server.url_at(host, path, &[]);
        go_to(page.clone());
        assert_eq!(header_at(&server, path), sorted(&sent(&jar, &page)));
    }

    let reply = ureq::get(format!("http://127.0.0.1:9515/session/{session}/cookie")).call();
    let back = Jar::new();
    back.load_from(reply.unwrap().into_body().into_reader()).unwrap();
    let expiry = back.get(&url(&server.url_at(HOST, "/", &[])), "kept").unwrap().expires();
    assert!(expiry.unwrap() > SystemTime::now() + Duration::from_secs(3000));
    driver.kill().unwrap();
    driver.wait().unwrap();
}
