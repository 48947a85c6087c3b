//! The `inspect` program.

use shortbread_tests::{FORMAT_NAMES, fixture};
use tempfile::TempDir;

use crate::site::Site;
use crate::{example, path, run};

#[test]
fn inspect_creates_a_database_only_to_put_a_file_in_it() {
    let folder = TempDir::new().unwrap();
    let (database, file) = (path(&folder, "typo.db"), path(&folder, "in"));
    let (plain, slashed) = (format!("sqlite:{database}"), format!("sqlite://{database}"));
    for flags in [&["--jar", &plain][..], &["--jar", &slashed], &[&file, "--jar", &plain]] {
        let (code, _, error) = run("inspect", flags);
        assert_eq!(code, 1, "{error}");
        assert!(error.contains("does not exist"), "{error}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
    std::fs::write(&file, "a.test\tFALSE\t/\tFALSE\t0\tsid\t1\n").unwrap();
    assert_eq!(run("inspect", &[&file, "--jar", &plain]).0, 0);
    assert!(run("inspect", &["--jar", &slashed]).1.ends_with("\n1 cookie\n"));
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
    for format in FORMAT_NAMES {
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
    assert_eq!(code, 1, "{error}");
    assert!(out.is_empty(), "{error}");
    assert!(error.contains("cut-off.json\" is cut off"), "{error}");
}

#[test]
fn a_pasted_header_loads_for_a_url_in_both_programs() {
    let (site, folder) = (Site::start(), TempDir::new().unwrap());
    let (file, home) = (path(&folder, "header"), site.url("/"));
    std::fs::write(&file, "Cookie: sid=1\n").unwrap();
    assert_eq!(site.crawl("/page", &["--load", &file, "--for", &home]), ["/page sid=1"]);
    assert_eq!(run("inspect", &[&file, "--for", &home, "--url", &home]).1, "sid=1\n");
    let (code, _, error) = run("inspect", &[&file]);
    assert_eq!(code, 1, "{error}");
    assert!(error.contains("no host"), "{error}");
    assert!(error.contains("--for URL"), "{error}");
}

#[test]
fn inside_may_be_repeated_for_frames() {
    let folder = TempDir::new().unwrap();
    let (file, page) = (path(&folder, "in"), "https://a.test/");
    std::fs::write(&file, "Set-Cookie: sid=1; Domain=a.test; SameSite=Lax").unwrap();
    let from =
        |frame| run("inspect", &[&file, "--url", page, "--inside", page, "--inside", frame]).1;
    assert_eq!([from("https://www.a.test/"), from("https://ads.test/")], ["sid=1\n", ""]);
}

#[test]
fn the_error_for_a_database_given_as_a_file_names_the_right_flag() {
    let folder = TempDir::new().unwrap();
    let (database, file) = (path(&folder, "jar.db"), path(&folder, "in"));
    std::fs::write(&file, "a.test\tFALSE\t/\tFALSE\t0\tsid\t1\n").unwrap();
    assert_eq!(run("inspect", &[&file, "--jar", &format!("sqlite:{database}")]).0, 0);
    let (code, _, error) = run("inspect", &[&database]);
    assert_eq!(code, 1);
    assert!(error.contains(&format!("--jar sqlite:{database}")), "{error}");
}

#[test]
fn inspect_takes_a_key_from_the_environment() {
    let folder = TempDir::new().unwrap();
    let (plain, encrypted) = (path(&folder, "in.txt"), path(&folder, "cookies.bin"));
    std::fs::write(&plain, "a.test\tFALSE\t/\tFALSE\t0\tsid\ts3cret\n").unwrap();
    let with_key = |key: &str, flags: &[&str]| {
        let ran = example("inspect", flags).env("SHORTBREAD_KEY", key).output().unwrap();
        String::from_utf8([ran.stderr, ran.stdout].concat()).unwrap()
    };
    let (key, listed) = ("2a".repeat(32), "\"sid\" for a.test/  [session]\n1 cookie\n");
    assert_eq!(with_key(&key, &[&plain, "--jar", &encrypted]), listed);
    let content = std::fs::read(&encrypted).unwrap();
    assert!(!String::from_utf8_lossy(&content).contains("s3cret"));

    for flags in [&[&*encrypted][..], &["--jar", &encrypted]] {
        assert_eq!(with_key(&key, flags), listed);
        assert!(run("inspect", flags).2.ends_with("set SHORTBREAD_KEY to its key\n"));
        assert!(with_key(&"2b".repeat(32), flags).contains("key"));
        assert!(with_key("hunter2", flags).ends_with("must be 64 hexadecimal digits\n"));
    }
    assert!(
        with_key(&key, &[&encrypted, "--save", &encrypted]).ends_with("save to another file\n")
    );
    assert!(with_key(&key, &["--jar", &plain]).contains("unset SHORTBREAD_KEY"));
    let store = format!("sqlite:{}", path(&folder, "cookies.db"));
    let output = with_key(&key, &[&encrypted, "--jar", &store]);
    assert!(output.starts_with("warning: SHORTBREAD_KEY encrypts only"), "{output}");
    assert!(output.ends_with(listed), "{output}");
    assert_eq!(std::fs::read(&encrypted).unwrap(), content);
}
