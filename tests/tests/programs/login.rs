//! The crawler keeps a login.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use shortbread_tests::redis_server::RedisServer;
use tempfile::TempDir;

use crate::site::Site;
use crate::{example, path, run, words};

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
