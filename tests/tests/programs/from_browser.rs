//! `--from-browser`, in both programs.

use shortbread_tests::server::Server;
use tempfile::TempDir;

use crate::login::LOGIN_FORM;
use crate::site::{Site, html, redirect};
use crate::{path, run};

const COOKIES: &str = "CREATE TABLE moz_cookies (host, name, value, path DEFAULT '/', \
    expiry DEFAULT 9000000000, isSecure DEFAULT 0, isHttpOnly DEFAULT 0); \
    INSERT INTO moz_cookies (host, name, value) VALUES ('127.0.0.1', 'sid', '1'), ('bank.test', 'money', '2')";

fn profile() -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let database = rusqlite::Connection::open(path(&folder, "cookies.sqlite")).unwrap();
    database.execute_batch(COOKIES).unwrap();
    let browser = format!("firefox:{}", folder.path().display());
    (folder, browser)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_crawler_takes_the_start_urls_site_alone() {
    let ((folder, browser), server) = (profile(), Server::http().await);
    let (saved, start) = (path(&folder, "saved.txt"), server.url("/", &[]));
    let (code, _, errors) =
        run("crawler", &["--from-browser", &browser, "--ignore-robots", "--save", &saved, &start]);
    assert!(code == 0 && errors.starts_with("read the Firefox profile"), "{errors}");
    assert_eq!(server.take_header("cookie"), ["sid=1"]);
    assert!(!std::fs::read_to_string(saved).unwrap().contains("money"));
}

#[test]
fn the_crawler_warns_when_the_browser_has_no_login_for_the_start_url() {
    let site = Site::serving(|asked| match &*asked.target {
        "/account" => redirect("/form"),
        _ => html(LOGIN_FORM),
    });
    let (_folder, browser) = profile();
    let flags = ["--from-browser", &browser, "--for", "https://bank.test/", "--strict"];
    let errors = site.watch_until_exit("/account", &flags, 3).errors;
    assert!(
        errors.contains("no start URL gets a loaded cookie; they are for bank.test"),
        "{errors}"
    );
    assert!(errors.contains("the login seems to have expired") && !errors.contains("--load"));
}

#[test]
fn inspect_takes_the_site_of_for_or_of_url() {
    let (folder, browser) = profile();
    let inspect = |flags: &[&str]| run("inspect", &[&["--from-browser", &browser], flags].concat());
    assert_eq!(inspect(&["--url", "http://bank.test/"]).1, "money=2\n");
    for jar in [path(&folder, "jar.json"), format!("sqlite:{}", path(&folder, "jar.db"))] {
        let (_, list, errors) = inspect(&["--for", "https://www.bank.test/", "--jar", &jar]);
        assert!(list.starts_with("\"money\"") && list.ends_with("\n1 cookie\n"), "{list}{errors}");
    }
    let (code, _, error) = inspect(&[]);
    assert!(code == 1 && error.contains("--for URL"), "{error}");
    let (code, _, error) = run("inspect", &["--from-browser", "chrome"]);
    assert!(code == 2 && error.contains("Copy as cURL"), "{error}");
}
