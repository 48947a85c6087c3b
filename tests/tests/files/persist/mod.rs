//! A jar that is kept in a file.

#[cfg(target_os = "linux")]
mod disks;
mod encryption;
mod model;
mod options;
mod sharing;
mod waiting;

use std::fs;
use std::io::{BufRead, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use http::{Request, Response};
use shortbread::future::ResponseFuture;
use shortbread::{
    Cause, Cookie, CookieFiles, CookieLayer, FileErrorKind, Format, Jar, PersistHandle, WithCookies,
};
use shortbread_tests::server::Server;
use shortbread_tests::{
    TestClock, capture_log, child_process, every_kind_of_cookie, fixture, role, sent, set_cookies,
    sorted, text, url,
};
use tempfile::TempDir;
use tokio::sync::oneshot;
use tower::{Layer, Service};

use crate::{empty_jar, jar_of};

const PAGE: &str = "https://www.shop.test/";
const FORMATS: [Format; 4] =
    [Format::Json, Format::Netscape, Format::Playwright, Format::CookieStore];

/// A file that does not exist yet.
fn new_file(name: &str) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join(name);
    (folder, file)
}

fn empty_file(format: Format) -> (TempDir, PathBuf) {
    let (folder, file) = new_file("jar");
    empty_jar().save(&file, format).unwrap();
    (folder, file)
}

fn open(file: &Path) -> (Jar, PersistHandle) {
    let jar = empty_jar();
    let handle = jar.persist(file).unwrap();
    (jar, handle)
}

fn receive<const N: usize>(jar: &Jar, lines: [&str; N]) {
    jar.receive(&url(PAGE), &set_cookies(lines));
}

/// What the next run would send.
fn saved(file: &Path) -> String {
    let jar = empty_jar();
    jar.load(file).unwrap();
    sorted(&sent(&jar, PAGE))
}

/// Takes the file's lock, as another process does, until the result is dropped.
fn hold_lock(file: &Path) -> fs::File {
    let path = if cfg!(unix) { file.to_owned() } else { format!("{}.lock", file.display()).into() };
    let held = fs::File::options().write(true).open(path).unwrap();
    held.lock().unwrap();
    held
}

/// Waits for something that a jar's own thread does.
fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::yield_now();
    }
}

/// A request that has passed through the layer, and has not been answered yet.
struct InFlight {
    cookies: String,
    answer: oneshot::Sender<Response<()>>,
    response: ResponseFuture<oneshot::Receiver<Response<()>>>,
}

impl InFlight {
    fn start(jar: &Jar) -> InFlight {
        let mut sent = None;
        let server = tower::service_fn(|request: Request<()>| {
            let (answer, response) = oneshot::channel();
            sent = Some((text(request.headers().get("cookie").cloned()), answer));
            response
        });
        let response =
            CookieLayer::new(jar).layer(server).call(Request::get(PAGE).body(()).unwrap());
        let (cookies, answer) = sent.unwrap();
        InFlight { cookies, answer, response }
    }

    /// Returns the layer's future, which has not seen the answer yet.
    fn answer(self, lines: &[&str]) -> ResponseFuture<oneshot::Receiver<Response<()>>> {
        let mut response = Response::new(());
        *response.headers_mut() = set_cookies(lines);
        self.answer.send(response).unwrap();
        self.response
    }

    /// On an executor that is not tokio.
    fn finish(self, lines: &[&str]) {
        pollster::block_on(self.answer(lines)).unwrap();
    }
}

#[tokio::test]
async fn a_login_lasts_from_one_run_to_the_next() {
    let (server, (_folder, file)) = (Server::http().await, new_file("new/folders/cookies.json"));
    for page in [server.url("/login", &[("set-cookie", "sid=1")]), server.url("/account", &[])] {
        let jar = Jar::new();
        jar.persist(&file).unwrap();
        let client = reqwest::Client::builder().no_proxy().with_cookies(jar).unwrap();
        client.get(page).send().await.unwrap();
    }
    assert_eq!(server.take_header("cookie"), ["", "sid=1"]);
}

#[test]
fn every_kind_of_change_is_saved_before_its_call_returns() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, page) = (open(&file).0, url(PAGE));
    let changes: [(&dyn Fn(), &str); 9] = [
        (&|| receive(&jar, ["a=1", "b=1; Max-Age=60"]), "a=1; b=1"),
        (&|| jar.set_cookie(&page, "a=2").unwrap(), "a=2; b=1"),
        (&|| assert_eq!(jar.end_session(), 1), "b=1"),
        (&|| assert_eq!(jar.paste(&page, "c=1; d=1").stored(), 2), "b=1; c=1; d=1"),
        (&|| assert_eq!(jar.retain(|cookie| cookie.name() != b"c"), 1), "b=1; d=1"),
        (&|| assert!(jar.remove(&jar.get(&page, "b").unwrap())), "d=1"),
        (&|| drop(jar.load_from_for("e=1".as_bytes(), &page).unwrap()), "d=1; e=1"),
        (&|| receive(&jar, ["d=; Max-Age=0"]), "e=1"),
        (&|| assert_eq!(jar.clear(), 1), ""),
    ];
    for (change, expected) in changes {
        change();
        assert_eq!(saved(&file), expected);
    }
}

#[test]
fn only_a_change_touches_the_file() {
    let (clock, (_folder, file)) = (TestClock::today(), new_file("cookies.json"));
    let jar = clock.jar().build();
    let handle = jar.persist(&file).unwrap();
    receive(&jar, ["sid=1", "brief=1; Max-Age=5"]);
    // Any write would drop the expired row.
    let before = fs::read(&file).unwrap();
    clock.wait(10);
    assert_eq!((sent(&jar, PAGE), jar.len()), ("sid=1".into(), 1));
    receive(&jar, ["sid=1", "refused=1; Domain=other.test", "absent=; Max-Age=0"]);
    assert_eq!(jar.retain(|_| true), 0);
    handle.sync().unwrap();
    assert_eq!(fs::read(&file).unwrap(), before);
    receive(&jar, ["a=1"]);
    assert!(!fs::read_to_string(&file).unwrap().contains("brief"));
}

#[test]
fn a_failed_write_is_tried_again_and_sync_gives_its_error() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, handle) = open(&file);
    receive(&jar, ["a=1", "gone=1"]);
    fs::remove_file(&file).unwrap();
    fs::create_dir(&file).unwrap();
    let (_guard, log) = capture_log();
    receive(&jar, ["b=s3cret", "gone=; Max-Age=0"]);
    assert!(log().contains("is a folder"), "{}", log());
    assert!(!log().contains("s3cret"));
    assert_eq!(handle.sync().unwrap_err().kind(), FileErrorKind::Io(ErrorKind::IsADirectory));

    fs::remove_dir(&file).unwrap();
    receive(&jar, ["c=1"]);
    assert_eq!(saved(&file), "a=1; b=s3cret; c=1");

    fs::write(&file, "{\"format\":").unwrap();
    receive(&jar, ["d=1"]);
    assert_eq!(handle.sync().unwrap_err().kind(), FileErrorKind::CutOff);
    assert_eq!(fs::read_to_string(&file).unwrap(), "{\"format\":");
}

#[test]
fn a_pasted_login_is_replaced_by_the_servers_cookie_in_a_later_run() {
    for name in ["cookies.json", "cookies.txt"] {
        let (_folder, file) = new_file(name);
        assert_eq!(open(&file).0.paste(&url(PAGE), "sid=old").stored(), 1);
        receive(&open(&file).0, ["sid=new; Domain=shop.test"]);
        assert_eq!(saved(&file), "sid=new", "{name}");
        receive(&open(&file).0, ["sid=; Domain=shop.test; Max-Age=0"]);
        assert_eq!(saved(&file), "", "{name}");
    }
}

#[test]
fn what_the_jar_had_is_saved_and_what_it_refuses_stays_in_the_file() {
    let (_folder, file) = new_file("cookies.json");
    jar_of(TestClock::today().jar(), every_kind_of_cookie()).persist(&file).unwrap();
    assert_eq!(open(&file).0.cookies(), every_kind_of_cookie());

    let strict = TestClock::today().jar().max_cookie_bytes(6).build();
    assert_ne!(strict.persist(&file).unwrap().load_report().skipped_count(), 0);
    receive(&strict, ["a=1"]);
    assert_eq!(open(&file).0.len(), every_kind_of_cookie().len() + 1);
}

#[test]
fn a_file_keeps_its_format_and_a_new_one_goes_by_its_name() {
    for (name, content, format) in [
        ("new.txt", None, Format::Netscape),
        ("new", None, Format::Json),
        ("touched.TXT", Some(""), Format::Netscape),
        ("placeholder.json", Some("{}\n"), Format::Json),
        ("curl.json", Some("# a comment\n"), Format::Netscape),
        ("state.txt", Some(r#"{"cookies":[],"origins":[{"origin":"kept"}]}"#), Format::Playwright),
    ] {
        let (_folder, file) = new_file(name);
        content.inspect(|content| fs::write(&file, content).unwrap());
        receive(&open(&file).0, ["a=1"]);
        assert_eq!((Format::for_path(&file).unwrap(), saved(&file)), (format, "a=1".into()));
        assert_eq!(
            fs::read_to_string(file).unwrap().contains("kept"),
            format == Format::Playwright
        );
    }
}

#[test]
fn a_file_that_cannot_be_kept_is_an_error_and_is_left_as_it_is() {
    for (name, kind) in [
        ("as-found/copy-as-curl.txt", FileErrorKind::ReadOnlyFormat),
        ("as-found/playwright.har", FileErrorKind::ReadOnlyFormat),
        ("as-found/python-lwp.txt", FileErrorKind::ReadOnlyFormat),
        ("as-found/devtools-rows.txt", FileErrorKind::ReadOnlyFormat),
        ("as-found/header.txt", FileErrorKind::ReadOnlyFormat),
        ("same-jar/browser-extension.json", FileErrorKind::ReadOnlyFormat),
        ("same-jar/cookie_store-lines.json", FileErrorKind::ReadOnlyFormat),
        ("as-found/firefox-running/cookies.sqlite", FileErrorKind::NotACookieFile),
        ("refused/cut-off.json", FileErrorKind::CutOff),
        ("refused/web-page.txt", FileErrorKind::NotACookieFile),
    ] {
        let content = fs::read(fixture(&format!("cookie-files/{name}"))).unwrap();
        let (jar, (_folder, file)) = (empty_jar(), new_file("jar"));
        fs::write(&file, &content).unwrap();
        assert_eq!(jar.persist(&file).unwrap_err().kind(), kind, "{name}");
        receive(&jar, ["a=1"]);
        assert_eq!((fs::read(&file).unwrap(), jar.len()), (content, 1), "{name}");
    }
    let (folder, file) = new_file("jar");
    let second = open(&file).0.persist(folder.path().join("second")).unwrap_err();
    assert_eq!(second.kind(), FileErrorKind::Io(ErrorKind::AlreadyExists));
    let below_a_file = Jar::new().persist(file.join("below-a-file")).unwrap_err();
    assert_eq!(below_a_file.kind(), FileErrorKind::Io(ErrorKind::NotADirectory));
}

#[test]
fn a_cookie_that_the_format_cannot_hold_is_logged() {
    let (_folder, file) = new_file("cookies.txt");
    let (_guard, log) = capture_log();
    receive(&open(&file).0, ["tabbed=a\tb", "plain=1; SameSite=Lax"]);
    assert_eq!(log().lines().count(), 1, "{}", log());
    assert!(log().contains("left out of the file"));
}

#[test]
fn a_listener_hears_of_another_processs_change_and_may_change_the_jar() {
    let (_folder, file) = new_file("cookies.json");
    let [(here, _), (there, _)] = [open(&file), open(&file)];
    let ((sender, heard), jar) = (mpsc::channel(), here.clone());
    let _subscription = here.subscribe(move |change| {
        sender.send((change.cause(), change.cookie().name().to_vec())).unwrap();
        if change.cookie().name() == b"theirs" {
            receive(&jar, ["reply=1"]);
        }
    });
    receive(&there, ["theirs=1"]);
    receive(&here, ["ours=1"]);
    let expected = ["theirs", "reply", "ours"].map(|name| (Cause::Set, name.into()));
    assert_eq!(heard.try_iter().collect::<Vec<_>>(), expected);
    assert_eq!(saved(&file), "ours=1; reply=1; theirs=1");
}

#[test]
fn the_file_does_not_keep_its_jar_alive() {
    let (_folder, file) = new_file("cookies.json");
    let alive = std::sync::Arc::new(std::time::SystemTime::now());
    let clock = alive.clone();
    Jar::builder().clock(move || *clock).build().persist(file).unwrap();
    assert_eq!(std::sync::Arc::strong_count(&alive), 1);
}

#[test]
fn processes_and_threads_that_write_at_once_lose_nothing() {
    const WRITES: usize = 25;
    if let Some(file) = role() {
        let jar = Jar::new();
        let handle = jar.persist(file).unwrap();
        let write = |thread| {
            let host = format!("{thread}{}.test", std::process::id());
            for n in 0..WRITES {
                jar.insert(&Cookie::new(&host, n.to_string(), "")).unwrap();
                jar.insert(&Cookie::new(&host, "last", n.to_string())).unwrap();
            }
        };
        std::thread::scope(|scope| drop(["a", "b"].map(|name| scope.spawn(move || write(name)))));
        return handle.sync().unwrap();
    }
    let (_folder, file) = new_file("new/cookies.txt");
    let start = |()| child_process(file.to_str().unwrap()).arg("write_at_once").spawn().unwrap();
    for child in [(); 3].map(start) {
        let ran = child.wait_with_output().unwrap();
        assert!(ran.status.success(), "{ran:?}");
    }
    let cookies = open(&file).0.cookies();
    assert_eq!(cookies.len(), 6 * (WRITES + 1));
    let last = cookies.iter().filter(|cookie| cookie.name() == b"last");
    assert_eq!(last.map(Cookie::value).collect::<Vec<_>>(), [b"24"; 6]);
}

#[test]
fn a_killed_process_loses_no_change_that_returned() {
    let count_in = |jar: &Jar| -> usize {
        jar.get(&url(PAGE), "n").map_or(0, |it| it.value_str().unwrap().parse().unwrap())
    };
    if let Some(file) = role() {
        let jar = open(file.as_ref()).0;
        for n in (count_in(&jar) + 1..).take(10_000) {
            receive(&jar, [&format!("n={n}"), &format!("twin={n}")]);
            println!("\nsaved {n}");
        }
        return;
    }
    let ((folder, file), mut rng) = (new_file("cookies.json"), fastrand::Rng::with_seed(1));
    for _ in 0..20 {
        let mut command = child_process(file.to_str().unwrap());
        let mut child = command.args(["a_killed_process", "--nocapture"]).spawn().unwrap();
        let mut reported = BufReader::new(child.stdout.take().unwrap())
            .lines()
            .filter_map(|line| line.unwrap().strip_prefix("saved ")?.parse::<usize>().ok());
        let seen = reported.nth(rng.usize(..5)).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        let (last, n) = (reported.last().unwrap_or(seen), count_in(&open(&file).0));
        assert!(n >= last, "{last} was saved, and the file has {n}");
        assert_eq!(saved(&file), format!("n={n}; twin={n}"));
    }
    let is_temporary = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with('.');
    assert_eq!(fs::read_dir(&folder).unwrap().flatten().filter(is_temporary).count(), 0);
}
