//! Runs a test again in a process with a `HOME` of its own, so that it finds no real profile.

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use shortbread_tests::{child_process, role};

#[derive(PartialEq)]
pub enum Network {
    Shared,
    /// For a real browser, which calls its maker's servers. It takes a network namespace.
    LoopbackOnly,
}

/// In the new process this returns the `HOME`. In the first it returns `None`, once the test has
/// passed in the other.
pub fn own_home(network: Network) -> Option<PathBuf> {
    if let Some(home) = role() {
        return Some(home.into());
    }
    let home = tempfile::tempdir().unwrap();
    let child = child_process(home.path().to_str().unwrap());
    let mut command = Command::new(child.get_program());
    if network == Network::LoopbackOnly {
        // With a PID namespace too, no browser outlives a test that fails.
        command = Command::new("unshare");
        command.args(["--map-root-user", "--net", "--pid", "--fork", "--mount-proc", "sh", "-c"]);
        command.arg(r#"ip link set lo up && "$0" "$@""#).arg(child.get_program());
    }
    let ran = command
        .args(["--include-ignored", "--exact", std::thread::current().name().unwrap()])
        .env_clear()
        .envs(child.get_envs().map(|(name, value)| (name, value.unwrap())))
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .env("HOME", home.path())
        .env("TMPDIR", home.path())
        .output()
        .unwrap();
    let (output, errors) = (String::from_utf8_lossy(&ran.stdout), ran.stderr.escape_ascii());
    assert!(ran.status.success() && output.contains(" 1 passed"), "{output}\n{errors}");
    None
}

/// Waits for another program.
pub fn eventually(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(180);
    while !done() {
        assert!(Instant::now() < deadline, "still waiting for {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}
