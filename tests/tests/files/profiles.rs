//! `load_browser`, on profiles that are laid out as Firefox's are, and `load_sites`.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use rusqlite::Connection;
use serde_json::{Value, json};
use shortbread::{
    Browser, CookieFiles, FileError, FileErrorKind, LoadReport, Position, Skip, Store,
};
use shortbread_tests::{TODAY, TestClock, sent};
use tempfile::TempDir;

use crate::{empty_jar, listed};

const RUNNING: &str = "sessionstore-backups/recovery.jsonlz4";
const QUIT: &str = "sessionstore.jsonlz4";

/// Each row has a host, a name, a value and origin attributes.
fn make_profile(folder: &Path, rows: &[[&str; 4]]) {
    fs::create_dir_all(folder.join("sessionstore-backups")).unwrap();
    let database = Connection::open(folder.join("cookies.sqlite")).unwrap();
    let setup =
        format!("PRAGMA synchronous = OFF; PRAGMA user_version = 17; {}", crate::firefox::TABLE);
    database.execute_batch(&setup).unwrap();
    for row in rows {
        let insert =
            "INSERT INTO moz_cookies (host, name, value, originAttributes) VALUES (?, ?, ?, ?)";
        database.execute(insert, *row).unwrap();
    }
}

fn profile_with(rows: &[[&str; 4]]) -> TempDir {
    let folder = TempDir::new().unwrap();
    make_profile(folder.path(), rows);
    folder
}

fn packed(text: &str) -> Vec<u8> {
    [b"mozLz40\0", &lz4_flex::block::compress_prepend_size(text.as_bytes())[..]].concat()
}

fn write_session(profile: &TempDir, file: &str, cookies: Value) {
    let session = json!({"windows": [{"tabs": []}], "cookies": cookies});
    fs::write(profile.path().join(file), packed(&session.to_string())).unwrap();
}

fn by_path(profile: &TempDir) -> String {
    format!("firefox:{}", profile.path().display())
}

fn load(browser: &str) -> Result<(String, LoadReport), FileError> {
    let jar = empty_jar();
    let report = jar.load_browser(&browser.parse().unwrap(), ["www.a.test"])?;
    Ok((listed(&jar), report))
}

#[test]
fn a_browser_is_spelled_as_in_yt_dlp() {
    for text in ["firefox", "firefox:work", "firefox::Work", r"firefox:C:\a b\c::x:y"] {
        assert_eq!(text.parse::<Browser>().unwrap().to_string(), text);
    }
    assert_eq!("Firefox : a :: b".parse::<Browser>(), "firefox:a::b".parse());
    for text in ["", "lynx", "firefox:", "firefox::", "firefox+kwallet"] {
        let error = text.parse::<Browser>().unwrap_err().to_string();
        assert!(error.ends_with("firefox[:PROFILE][::CONTAINER]"), "{error}");
    }
    for text in ["chrome", "Edge:Default", "safari", "brave+gnomekeyring:Profile 1"] {
        let error = text.parse::<Browser>().unwrap_err().to_string();
        assert!(["cURL", "window", "load_sites"].iter().all(|way| error.contains(way)), "{error}");
    }
}

#[test]
fn only_the_named_sites_are_loaded_or_reported() {
    let profile = profile_with(&[
        [".a.test", "wide", "1", ""],
        ["login.a.test", "sso", "1", ""],
        ["bank.test", "money", "1", ""],
        ["nota.test", "alike", "1", ""],
        ["bank.test", "money", "2", "^userContextId=3"],
        ["bank.test", "embedded", "1", "^partitionKey=%28https%2Ca.test%29"],
    ]);
    write_session(&profile, RUNNING, json!([{"host": "mail.test", "name": "sid", "value": "1"}]));
    let (cookies, report) = load(&by_path(&profile)).unwrap();
    assert_eq!(cookies, ".a.test/ wide=1 Secure, login.a.test/ sso=1 Secure");
    assert_eq!(report.profile(), Some(profile.path()));
    let read = format!("read the Firefox profile {:?}", profile.path());
    assert_eq!(report.to_string(), format!("{read}\nleft out 5 cookies of other sites\n"));

    let jar = empty_jar();
    let report = jar.load_sites(profile.path().join("cookies.sqlite"), ["a.test"]).unwrap();
    assert_eq!((listed(&jar), report.skipped_count(), report.profile()), (cookies, 0, None));
}

#[test]
fn a_site_is_named_by_any_host_or_url_in_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let hosts =
        ["WWW.A.test", "b.co.uk", "c.co.uk", "me.github.io", "you.github.io", "::1", "é.test"];
    fs::write(&file, hosts.map(|host| format!("{host}\tFALSE\t/\tFALSE\t0\ta\t1\n")).concat())
        .unwrap();
    let jar = empty_jar();
    let sites = ["https://x.a.test:8/", ".b.co.uk", "me.github.io", "[::1]", "É.test", "typo.test"];
    let report = jar.load_sites(&file, sites).unwrap();
    let loaded: Vec<_> = jar.cookies().iter().map(|cookie| cookie.domain().to_owned()).collect();
    assert_eq!(loaded, ["www.a.test", "b.co.uk", "me.github.io", "[::1]", "xn--9ca.test"]);
    let expected = "found no cookie for typo.test\nleft out 2 cookies of other sites\n";
    assert_eq!(report.to_string(), expected);

    for sites in [&[][..], &["a.test", "co.uk"], &["a.test", ""], &["two words"]] {
        let jar = empty_jar();
        let error = jar.load_sites(&file, sites).unwrap_err();
        assert!(error.to_string().contains("name a site such as") && jar.is_empty(), "{error}");
    }
}

#[test]
fn leaving_out_other_sites_does_not_let_a_container_in() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let cookies = json!([
        {"name": "sid", "value": "work", "domain": "a.test", "storeId": "firefox-container-2"},
        {"name": "sid", "value": "me", "domain": "b.test", "storeId": "firefox-default"},
    ]);
    fs::write(&file, cookies.to_string()).unwrap();
    let report = empty_jar().load_sites(&file, ["a.test"]).unwrap();
    assert_eq!(report.skipped(), [(Position::Entry(1), Skip::Container)]);
    assert_eq!(empty_jar().load_sites(&file, ["b.test"]).unwrap().skipped(), []);
}

#[test]
fn session_cookies_keep_their_attributes() {
    let profile = profile_with(&[["a.test", "both", "database", ""]]);
    let attributes = |partition| {
        json!({"firstPartyDomain": "", "geckoViewSessionContextId": "", "partitionKey": partition,
               "privateBrowsingId": 0, "userContextId": 0})
    };
    let cookies = json!([
        {"host": "a.test", "name": "sid", "value": "1", "path": "/x", "httponly": true,
         "sameSite": 256, "originAttributes": attributes("")},
        {"host": ".a.test", "name": "cafÃ©", "value": "café", "path": "/", "sameSite": 2},
        {"host": "a.test", "name": "chip", "value": "1", "path": "/", "secure": true,
         "sameSite": 0, "originAttributes": attributes("(https,top.test)")},
        {"host": "a.test", "name": "over", "value": "1", "expiry": (TODAY - 1) * 1000},
        {"host": "a.test", "name": "later", "value": "1", "expiry": (TODAY + 9) * 1000},
        {"host": "a.test", "name": "odd", "value": "1", "originAttributes": {"new": 1}},
        {"name": "no host"},
        {"host": "a.test", "name": "both", "value": "stale", "path": "/"},
    ]);
    write_session(&profile, RUNNING, cookies);
    let jar = empty_jar();
    let report = jar.load_browser(&by_path(&profile).parse().unwrap(), ["a.test"]).unwrap();
    assert_eq!(
        listed(&jar),
        "a.test/x sid=1 HttpOnly, .a.test/ café=café Strict, a.test/ chip=1 Secure None, \
         a.test/ later=1, a.test/ both=database Secure"
    );
    assert_eq!(jar.cookies()[2].partition(), Some("https://top.test"));
    assert_eq!(jar.cookies().iter().filter(|cookie| cookie.expires().is_none()).count(), 4);
    let skipped: Vec<_> = report.skipped().iter().map(|&(position, _)| position).collect();
    assert_eq!(skipped, [4, 6, 7].map(Position::SessionCookie));
}

#[test]
fn the_session_file_of_a_firefox_that_quit_comes_first() {
    let profile = profile_with(&[]);
    for (file, value) in [(RUNNING, "running"), (QUIT, "quit")] {
        write_session(&profile, file, json!([{"host": "a.test", "name": "sid", "value": value}]));
        assert_eq!(load(&by_path(&profile)).unwrap().0, format!("a.test/ sid={value}"));
    }
}

#[test]
fn a_missing_or_damaged_session_file_is_reported_and_the_rest_loads() {
    let profile = profile_with(&[["a.test", "kept", "1", ""]]);
    let assert_says = |words: &str| {
        let (cookies, report) = load(&by_path(&profile)).unwrap();
        assert_eq!(cookies, "a.test/ kept=1 Secure");
        assert!(report.to_string().contains(words), "{report}");
    };
    assert_says("has no session file");

    let whole = packed(r#"{"cookies":[{"host":"a.test","name":"sid","value":"1"}]}"#);
    let mut damaged: Vec<_> = (0..whole.len()).map(|length| whole[..length].to_vec()).collect();
    damaged.extend(["{", "[]", r#"{"cookies":1}"#].map(packed));
    for claimed_size in [1, 500 << 20, u32::MAX] {
        damaged.push([&whole[..8], &claimed_size.to_le_bytes(), &whole[12..]].concat());
    }
    for content in damaged {
        fs::write(profile.path().join(RUNNING), content).unwrap();
        assert_says("session file is damaged");
    }
    fs::create_dir(profile.path().join(QUIT)).unwrap();
    assert_says("session file cannot be read");
}

#[test]
fn a_container_is_chosen_by_its_name() {
    let rows = [("me", ""), ("work", "^userContextId=2"), ("club", "^userContextId=22")];
    let profile = profile_with(&rows.map(|(who, container)| ["a.test", "db", who, container]));
    let session = [("me", 0), ("work", 2), ("club", 22)].map(|(who, id)| {
        json!({"host": "a.test", "name": "s", "value": who, "originAttributes": {"userContextId": id}})
    });
    write_session(&profile, RUNNING, json!(session));
    let error = load(&(by_path(&profile) + "::Work")).unwrap_err();
    assert!(error.to_string().ends_with(r#"no container "Work"; use one of "none""#), "{error}");
    let containers = json!({"identities": [
        {"userContextId": 1, "public": true, "l10nID": "userContextPersonal.label"},
        {"userContextId": 2, "public": true, "l10nId": "user-context-work"},
        {"userContextId": 5, "public": false, "name": "userContextIdInternal.thumbnail"},
        {"userContextId": 22, "public": true, "name": "Chess club"},
    ]});
    fs::write(profile.path().join("containers.json"), containers.to_string()).unwrap();

    for (name, who) in [("", "me"), ("::none", "me"), ("::Work", "work"), ("::Chess club", "club")]
    {
        let (cookies, report) = load(&(by_path(&profile) + name)).unwrap();
        assert_eq!(cookies, format!("a.test/ s={who}, a.test/ db={who} Secure"));
        assert_eq!(report.skipped().iter().filter(|(_, why)| *why == Skip::Container).count(), 4);
    }
    let error = load(&(by_path(&profile) + "::Bank")).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::Io(ErrorKind::NotFound));
    assert!(error.to_string().ends_with(r#""Personal", "work", "Chess club", "none""#), "{error}");
}

#[test]
fn a_damaged_database_leaves_the_jar_unchanged() {
    let (profile, jar) = (profile_with(&[]), empty_jar());
    write_session(&profile, RUNNING, json!([{"host": "a.test", "name": "sid", "value": "1"}]));
    fs::write(profile.path().join("cookies.sqlite"), "").unwrap();
    let error = jar.load_browser(&by_path(&profile).parse().unwrap(), ["a.test"]).unwrap_err();
    assert_eq!(error.path(), Some(&*profile.path().join("cookies.sqlite")));
    assert_eq!(sent(&jar, "https://a.test/"), "");
}

#[tokio::test]
async fn a_stored_jar_loads_sites_too() {
    let profile = profile_with(&["a.test", "b.test", "c.test"].map(|host| [host, "a", "1", ""]));
    let address = format!("sqlite:{}", profile.path().join("store.db").display());
    let store = Store::builder().jar_settings(TestClock::today().jar()).open(&address).await;
    let (jar, browser) = (store.unwrap().jar("main"), by_path(&profile).parse().unwrap());
    let report = jar.load_browser(&browser, ["a.test"]).await.unwrap();
    assert_eq!((report.loaded(), report.profile()), (1, Some(profile.path())));
    jar.load_sites(profile.path().join("cookies.sqlite"), ["b.test"]).await.unwrap();
    assert_eq!(jar.len().await.unwrap(), 2);
}

#[cfg(target_os = "linux")]
mod by_name {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;
    use crate::sandbox::{Network, own_home};

    /// As a first start leaves it, `Default=1` is not on the installation's default.
    const INI: &str = "[Profile1]\r\nName=work\r\nIsRelative=1\r\nPath=b2.work\r\nDefault=1\r\n\r\n\
        [Profile0]\nName=default-esr\nIsRelative=1\nPath=a1.default-esr\nStoreID=77\n\n\
        [Profile2]\nName=unused\nIsRelative=1\nPath=c3.unused\n\n\
        [Install3B6073811A6ABF12]\nDefault=a1.default-esr\nLocked=1\n";

    fn install(root: &Path, label: &str, last_used: u64) {
        for (folder, who) in [("a1.default-esr", "me"), ("b2.work", "work")] {
            make_profile(&root.join(folder), &[["a.test", label, who, ""]]);
            let database = fs::File::open(root.join(folder).join("cookies.sqlite")).unwrap();
            database.set_modified(UNIX_EPOCH + Duration::from_secs(last_used)).unwrap();
        }
        fs::write(root.join("profiles.ini"), INI).unwrap();
    }

    fn pair(browser: &str) -> String {
        load(browser).unwrap().0.split(' ').nth(1).unwrap().to_owned()
    }

    #[test]
    fn the_default_is_that_of_the_installation_used_last() {
        let Some(home) = own_home(Network::Shared) else { return };
        let error = load("firefox").unwrap_err().to_string();
        assert!(error.contains("snap/firefox") && error.contains("firefox:PATH"), "{error}");
        let roots = [
            ".mozilla/firefox",
            ".var/app/org.mozilla.firefox/.mozilla/firefox",
            ".config/mozilla/firefox",
            ".var/app/org.mozilla.firefox/config/mozilla/firefox",
            "snap/firefox/common/.mozilla/firefox",
        ];
        for (number, root) in (1..).zip(roots) {
            install(&home.join(root), &format!("c{number}"), number);
            assert_eq!(pair("firefox"), format!("c{number}=me"));
        }
        fs::write(home.join(roots[0]).join("a1.default-esr/cookies.sqlite-wal"), "").unwrap();
        assert_eq!(pair("firefox"), "c1=me");
    }

    #[test]
    fn a_profile_is_found_by_its_name_its_folder_or_its_path() {
        let Some(home) = own_home(Network::Shared) else { return };
        let root = home.join(".mozilla/firefox");
        install(&root, "who", 1);
        for name in ["work", "b2.work", "~/.mozilla/firefox/b2.work"] {
            assert_eq!(pair(&format!("firefox:{name}")), "who=work");
        }
        install(&home.join(".librewolf"), "fork", 2);
        assert_eq!(pair("firefox:~/.librewolf"), "fork=me");

        make_profile(&root.join("d4.Profile 1"), &[["a.test", "who", "menu", ""]]);
        fs::create_dir(root.join("Profile Groups")).unwrap();
        let group = "CREATE TABLE IF NOT EXISTS \"Profiles\" (id INTEGER NOT NULL, path TEXT NOT NULL \
            UNIQUE, name TEXT NOT NULL, PRIMARY KEY(id)); \
            INSERT INTO Profiles VALUES (1, 'd4.Profile 1', 'Side job')";
        let database = Connection::open(root.join("Profile Groups/77.sqlite")).unwrap();
        database.execute_batch(group).unwrap();
        assert_eq!(pair("firefox:Side job"), "who=menu");

        for name in ["wrok", "unused"] {
            let error = load(&format!("firefox:{name}")).unwrap_err();
            assert_eq!(error.path(), Some(&*root));
            assert!(error.to_string().ends_with(r#""work", "default-esr", "Side job""#), "{error}");
        }
        assert!(load("firefox:~/.mozilla").unwrap_err().to_string().contains("about:profiles"));

        let elsewhere = home.join(".librewolf/b2.work");
        let old =
            format!("[Profile3]\nName=x\nIsRelative=0\nPath={}\nDefault=1", elsewhere.display());
        fs::write(root.join("profiles.ini"), format!("[Profile0]\nName=y\nPath=b2.work\n{old}"))
            .unwrap();
        assert_eq!(pair("firefox"), "fork=work");
    }
}
