//! Disks that fail, or that lack something. `strace` makes a system call fail, or kills at one.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use shortbread::{CookieFiles, Format, Jar, PersistOptions};
use shortbread_tests::{child_process, role};

use super::{FORMATS, empty_file, eventually, new_file, open, receive, saved};

/// Runs `test` again with `file` as its role, under `strace` with these options.
fn run_traced(test: &str, file: &Path, options: &[&str]) -> Output {
    let child = child_process(file.to_str().unwrap());
    Command::new("strace")
        .args(["-f", "-qq"])
        .args(options)
        .arg(child.get_program())
        .args([test, "--include-ignored", "--nocapture"])
        .envs(child.get_envs().map(|(name, value)| (name, value.unwrap())))
        .output()
        .unwrap()
}

fn printed(ran: &Output) -> String {
    String::from_utf8_lossy(&ran.stdout).into()
}

#[test]
fn a_failed_write_is_tried_again_without_another_change_and_when_the_jar_is_dropped() {
    let (folder, file) = new_file("mount/cookies.json");
    let [mounted, away] = ["mount", "away"].map(|name| folder.path().join(name));
    let (jar, _) = open(&file);
    fs::rename(&mounted, &away).unwrap();
    receive(&jar, ["a=1"]);
    fs::rename(&away, &mounted).unwrap();
    eventually(|| saved(&file) == "a=1");

    fs::rename(&mounted, &away).unwrap();
    receive(&jar, ["b=1"]);
    fs::rename(&away, &mounted).unwrap();
    drop(jar);
    assert_eq!(saved(&file), "a=1; b=1");
}

#[test]
fn a_read_only_file_is_pointed_to_load() {
    let (_folder, file) = empty_file(Format::Json);
    fs::set_permissions(&file, PermissionsExt::from_mode(0o444)).unwrap();
    let error = Jar::new().persist(&file).unwrap_err().to_string();
    assert!(error.contains("is read-only") && error.contains("`load`"), "{error}");
}

#[test]
#[ignore = "needs strace; .ci/run runs it"]
fn a_drive_with_no_lock_sync_or_chmod_works_and_the_report_says_so() {
    if let Some(file) = role() {
        let (jar, handle) = open(file.as_ref());
        receive(&jar, ["a=1"]);
        handle.sync().unwrap();
        return print!("{}", handle.load_report());
    }
    for (fault, note) in [
        ("flock:error=ENOLCK", "has no locks"),
        ("flock:error=EOPNOTSUPP", "has no locks"),
        ("fsync:error=EINVAL", "cannot sync"),
        ("fsync:error=EOPNOTSUPP", "cannot sync"),
        ("fchmod:error=EPERM", "cannot set permissions"),
        ("fchmod:error=EOPNOTSUPP", "cannot set permissions"),
    ] {
        let (_folder, file) = empty_file(Format::Json);
        fs::set_permissions(&file, PermissionsExt::from_mode(0o644)).unwrap();
        let ran = run_traced("a_drive_with_no_lock", &file, &["-e", &format!("inject={fault}")]);
        assert!(ran.status.success() && printed(&ran).contains(note), "{fault}: {}", printed(&ran));
        assert_eq!(saved(&file), "a=1", "{fault}");
    }
}

#[test]
#[ignore = "needs strace; .ci/run runs it"]
fn an_error_names_its_cause() {
    if let Some(file) = role() {
        return println!("{}", Jar::new().persist(file).unwrap_err());
    }
    for (fault, cause) in [
        ("fsync:error=ENOSPC", "the disk is full"),
        ("fsync:error=EDQUOT", "quota"),
        ("fsync:error=EIO", "Input/output error"),
        ("openat:error=EROFS", "read-only file system"),
        ("openat:error=EACCES", "belongs to user"),
    ] {
        let (_folder, file) = empty_file(Format::Json);
        let inject = format!("inject={fault}");
        let mut options = vec!["-e", &inject];
        if fault.starts_with("openat") {
            options.extend(["-P", file.to_str().unwrap()]);
        }
        let ran = run_traced("an_error_names_its_cause", &file, &options);
        assert!(printed(&ran).contains(cause), "{fault}: {}", printed(&ran));
    }
}

#[test]
#[ignore = "needs strace; .ci/run runs it"]
fn a_call_is_one_write_and_only_sync_waits_for_the_folder() {
    if let Some(file) = role() {
        let (jar, handle) = open(file.as_ref());
        receive(&jar, ["a=1", "b=1", "c=1"]);
        jar.load_from_for("d=1; e=1".as_bytes(), &shortbread_tests::url(super::PAGE)).unwrap();
        assert_eq!(jar.retain(|_| false), 5);
        return handle.sync().unwrap();
    }
    let (_folder, file) = empty_file(Format::Json);
    let ran = run_traced("a_call_is_one_write", &file, &["-y", "-e", "trace=fsync,/^rename"]);
    let trace = String::from_utf8_lossy(&ran.stderr);
    let name_of = |line: &str| match line {
        _ if line.contains("rename") => "rename",
        _ if line.contains(".shortbread-") => "file",
        _ => "folder",
    };
    let calls = Vec::from_iter(trace.lines().map(name_of)).join(" ");
    assert_eq!(calls, "file file rename file rename file rename folder", "{trace}");
}

#[test]
#[ignore = "needs strace; .ci/run runs it"]
fn a_kill_between_the_steps_of_a_write_in_place_leaves_a_whole_file() {
    let options_for = |file: &Path| match file.extension() {
        Some(_) => PersistOptions::new().encryption_key([7; 32]),
        None => PersistOptions::new(),
    };
    let open = |file: &Path| {
        let jar = crate::empty_jar();
        assert_eq!(
            jar.persist_with(file, options_for(file)).unwrap().load_report().to_string(),
            ""
        );
        jar
    };
    let (short, long) = ("sid=short".to_owned(), format!("sid={}", "long".repeat(100)));
    if let Some(file) = role() {
        let jar = open(file.as_ref());
        let is_short = shortbread_tests::sent(&jar, super::PAGE) == short;
        return receive(&jar, [if is_short { &long } else { &short }]);
    }
    let files = FORMATS.map(empty_file).into_iter().chain([new_file("jar.bin")]);
    for (_folder, file) in files {
        // The second `lseek` comes after the file has grown, and `ftruncate` after it is overwritten.
        for (old, step, expected) in
            [(&short, "lseek:when=2", &short), (&long, "ftruncate", &short)]
        {
            receive(&open(&file), [old]);
            let kill = format!("inject={step}:signal=KILL:error=EINTR");
            let options =
                ["-P", file.to_str().unwrap(), "-e", "inject=/^rename:error=EBUSY", "-e", &kill];
            let ran = run_traced("a_kill_between_the_steps", &file, &options);
            assert!(!ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
            assert!(fs::read(&file).unwrap().ends_with(b"\n\n\n"), "{step} left no padding");
            assert_eq!(&shortbread_tests::sent(&open(&file), super::PAGE), expected, "{step}");
        }
    }
}
