//! `cookies.txt` for wget and Python, with the real tools too, and the lists for a driven browser.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use shortbread::{Cookie, CookieFiles, Format, Jar, Loss, SameSite};
use shortbread_tests::server::Server;
use shortbread_tests::{TODAY, fixture, set_cookies, sorted, url};
use tempfile::NamedTempFile;

use crate::{empty_jar, jar_of, listed, load};

const LINES: [&str; 5] =
    ["sid=abc; HttpOnly", "lang=en; Max-Age=600", "cart=\"a b\"", "empty=", "s=1"];
const PYTHON: &str = "
import http.cookiejar, sys, urllib.request
jar = http.cookiejar.MozillaCookieJar(sys.argv[1])
if open(sys.argv[1], 'rb').read(): jar.load(ignore_discard=True)
urllib.request.build_opener(urllib.request.HTTPCookieProcessor(jar)).open(sys.argv[2], timeout=60)
jar.save(ignore_discard=True)";

fn saved(jar: &Jar, format: Format) -> String {
    let mut content = Vec::new();
    jar.save_to(&mut content, format).unwrap();
    String::from_utf8(content).unwrap()
}

fn format_of(content: impl AsRef<[u8]>) -> Option<Format> {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    Format::for_path(&file).ok()
}

/// The tool loads the file, makes a request, and saves the file.
async fn run(tool: Format, file: &Path, target: &str) {
    let mut command = Command::new(if tool == Format::Wget { "wget" } else { "python3" });
    if tool == Format::Wget {
        command.args(["--no-config", "--no-hsts", "-qO-", "-t1", "-T60", "--keep-session-cookies"]);
        command.arg("--load-cookies").arg(file).arg("--save-cookies");
    } else {
        command.args(["-c", PYTHON]);
    }
    command.arg(file).arg(target).env("no_proxy", "*,localhost,127.0.0.1");
    let ran = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
    assert!(ran.status.success(), "{ran:?}");
}

#[tokio::test]
#[ignore = "needs wget and python3; .ci/run runs it"]
async fn what_we_save_the_tool_sends() {
    let server = Server::http().await;
    for (tool, host) in [Format::Wget, Format::Python].into_iter().flat_map(with_each_host) {
        let (file, jar) = (NamedTempFile::new().unwrap(), Jar::new());
        let page = server.url_at(host, "/", &[]);
        jar.receive(&url(&server.url_at(host, "/", &[])), &set_cookies(LINES));
        assert_eq!(jar.paste(&url(&page), "s=2").stored(), 1);
        jar.insert(&Cookie::new("other.test", "bytes", b"\xff")).unwrap();
        jar.save(&file, tool).unwrap();
        run(tool, file.path(), &page).await;
        let expected = "cart=\"a b\"; empty=; lang=en; s=2; sid=abc";
        assert_eq!(sorted(&server.take_header("cookie")[0]), expected, "{tool} at {host}");
    }
}

#[tokio::test]
#[ignore = "needs wget and python3; .ci/run runs it"]
async fn the_tool_keeps_its_login_after_we_rewrite_its_file() {
    let server = Server::http().await;
    for (tool, host) in [Format::Wget, Format::Python].into_iter().flat_map(with_each_host) {
        let (file, jar) = (NamedTempFile::new().unwrap(), Jar::new());
        let login = server.url_at(host, "/", &LINES.map(|line| ("set-cookie", line)));
        run(tool, file.path(), &login).await;
        assert_eq!(Format::for_path(&file).unwrap(), tool);
        jar.persist(&file).unwrap();
        jar.set_cookie(&url(&login), "sid=new; HttpOnly").unwrap();
        run(tool, file.path(), &server.url_at(host, "/", &[])).await;
        let expected = "cart=\"a b\"; empty=; lang=en; s=1; sid=new";
        assert_eq!(sorted(&server.take_header("cookie")[1]), expected, "{tool} at {host}");

        // The server's next value must replace ours, which in wget takes the same port.
        jar.save(&file, Format::for_path(&file).unwrap()).unwrap();
        run(tool, file.path(), &server.url_at(host, "/", &[("set-cookie", "sid=next")])).await;
        run(tool, file.path(), &server.url_at(host, "/", &[])).await;
        assert_eq!(sorted(&server.take_header("cookie")[1]), expected.replace("new", "next"));
    }
}

fn with_each_host(tool: Format) -> [(Format, &'static str); 2] {
    [(tool, "127.0.0.1"), (tool, "localhost")]
}

#[test]
fn a_files_header_or_fields_give_its_format() {
    let samples = [
        ("wget.txt", Some(Format::Wget)),
        ("python-mozilla.txt", Some(Format::Python)),
        ("curl.txt", Some(Format::Netscape)),
        ("selenium.json", Some(Format::WebDriver)),
        // Its sizes and ports would be lost.
        ("devtools-protocol.json", None),
    ];
    for (name, format) in samples {
        let content = fs::read(fixture(&format!("cookie-files/same-jar/{name}"))).unwrap();
        assert_eq!(format_of(content), format, "{name}");
    }
    let row = "a.test\tFALSE\t/\tFALSE\t0\ta\t1\n";
    let copied_header = "# Netscape HTTP Cookie File\n# This is a generated file!  Do not edit.\n";
    assert_eq!(format_of(format!("{copied_header}{row}")), Some(Format::Netscape));
    assert_eq!(format_of(format!("{row}# Generated by Wget\n")), Some(Format::Netscape));

    let jar = load(row).0;
    for format in [Format::Wget, Format::Python, Format::DevTools, Format::WebDriver] {
        assert_eq!(format_of(saved(&jar, format)), Some(format));
        assert_eq!(format.to_string().parse(), Ok(format));
    }
    for format in [Format::Wget, Format::Python] {
        assert_eq!(format_of(saved(&Jar::new(), format)), Some(format));
    }
}

#[test]
fn comments_keep_what_a_dialect_has_no_room_for() {
    let cookies = [
        Cookie::new("intranet", "sid", "1").with_http_only(true).with_provisional(true),
        Cookie::new("printer.local", "sid", "2"),
        Cookie::new("[::1]", "__Http-a", "3").with_http_only(true).with_secure(true),
    ];
    let jar = jar_of(Jar::builder(), cookies);
    for format in [Format::Wget, Format::Python] {
        let content = saved(&jar, format);
        assert!(!content.contains("#HttpOnly_"), "{content}");
        let (again, report) = load(&content);
        assert_eq!((listed(&again), report.to_string()), (listed(&jar), String::new()));
        assert!(again.cookies()[0].provisional());
    }
    assert!(saved(&jar, Format::Python).contains("\nintranet.local\tFALSE\t/\tFALSE\t\tsid\t1\n"));
}

/// These comments are a stored format, so a later release must read this very text.
#[test]
fn the_comments_of_0_1_3_are_still_read() {
    let (jar, report) = load(
        "# Netscape HTTP Cookie File\n\
         # Generated by shortbread for Python's MozillaCookieJar.\n\
         # shortbread added .local to the host of cookie: sid\n\
         # shortbread HttpOnly cookie: sid\n\
         # shortbread provisional cookie: sid\n\
         intranet.local\tFALSE\t/\tFALSE\t\tsid\t1\n",
    );
    let [cookie] = &jar.cookies()[..] else { panic!("{report}") };
    assert_eq!((cookie.domain(), cookie.value_str()), ("intranet", Some("1")));
    assert!(cookie.http_only() && cookie.provisional() && cookie.expires().is_none());
}

#[test]
fn the_lists_for_a_driven_browser_have_its_field_names() {
    let jar = empty_jar();
    let line = "cf=1; Domain=a.test; Max-Age=60; Secure; SameSite=None; Partitioned";
    jar.set_cookie(&url("https://a.test/"), line).unwrap();
    let mut devtools = json!({"name": "cf", "value": "1", "domain": ".a.test", "path": "/",
                              "secure": true, "httpOnly": false, "sameSite": "None"});
    let mut webdriver = devtools.clone();
    webdriver["expiry"] = json!(TODAY + 60);
    devtools["expires"] = json!((TODAY + 60) as f64);
    devtools["priority"] = json!("Medium");
    devtools["partitionKey"] =
        json!({"topLevelSite": "https://a.test", "hasCrossSiteAncestor": false});
    for (format, expected) in [(Format::DevTools, devtools), (Format::WebDriver, webdriver)] {
        let content = saved(&jar, format);
        assert_eq!(serde_json::from_str::<Value>(&content).unwrap(), json!([expected]));
        assert_eq!(load(content).0.cookies()[0].expires(), jar.cookies()[0].expires());
    }
}

#[test]
fn what_a_tool_would_refuse_is_reported() {
    let plain = || Cookie::new("a.test", "a", "1");
    let embedded = plain().with_secure(true).with_partition("https://b.test");
    let cases = [
        (Format::Wget, Cookie::new("a.test", "", "1"), Loss::NameOrPath),
        (Format::Python, plain().with_value(b"\xff"), Loss::NotUtf8),
        (Format::DevTools, plain().with_value("a\tb"), Loss::WhiteSpace),
        (Format::DevTools, plain().with_path("/a/../b"), Loss::NameOrPath),
        (Format::DevTools, plain().with_value("a".repeat(4096)), Loss::TooLarge),
        (Format::DevTools, plain().with_same_site(SameSite::None), Loss::InsecureSameSiteNone),
        (Format::WebDriver, embedded, Loss::Partition),
    ];
    for (format, cookie, loss) in cases {
        let lenient = Jar::builder().max_cookie_bytes(8000).allow_insecure_same_site_none(true);
        let report = jar_of(lenient, [cookie]).save_to(Vec::new(), format).unwrap();
        let reported = report.left_out().iter().chain(report.altered());
        assert_eq!(reported.map(|(_, loss)| *loss).collect::<Vec<_>>(), [loss], "{format}");
    }
}
