//! Runs the examples as a user does. `cargo test` builds them first, unless it is given `--test`.

mod actions;
mod crawling;
mod expired_login;
mod from_browser;
mod inspect;
mod login;
mod output;
mod pages;
mod private_site;
mod robots;
mod saving;
mod site;

use std::process::Command;

use tempfile::TempDir;

fn example(name: &str, arguments: &[&str]) -> Command {
    let program =
        std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name);
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("NO_PROXY", "*")
        .env_remove("CLICOLOR_FORCE")
        .env_remove("SHORTBREAD_KEY");
    command
}

/// The exit code, standard output and standard error.
fn run(name: &str, arguments: &[&str]) -> (i32, String, String) {
    let ran = example(name, arguments).output().expect("build the examples first");
    (
        ran.status.code().unwrap(),
        String::from_utf8(ran.stdout).unwrap(),
        String::from_utf8(ran.stderr).unwrap(),
    )
}

fn path(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).to_str().unwrap().into()
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn the_tiny_crawler_crawls_the_shop_or_a_url() {
    let (code, out, errors) = run("tiny_crawler", &[]);
    assert_eq!(code, 0, "{errors}");
    assert!(errors.is_empty(), "{errors}");
    assert!(out.ends_with("200 /receipt\nthe jar holds \"session\" for 127.0.0.1/\n"), "{out}");
    let site = site::Site::serving(|_| site::links(["/a#top", "/a", "http://localhost:1/"]));
    assert_eq!(
        run("tiny_crawler", &[&site.url("/")]),
        (0, "200 /\n200 /a\n".into(), String::new())
    );
}

#[test]
fn each_programs_help_ends_with_examples() {
    for name in ["crawler", "inspect", "tiny_crawler"] {
        let (code, help, _) = run(name, &["--help"]);
        assert_eq!(code, 0);
        let (_, examples) = help.split_once("\nExamples:\n").unwrap();
        assert!(examples.starts_with(&format!("  {name} ")), "{help}");
    }
}

#[test]
fn the_short_examples_log_in() {
    for name in ["wrap_reqwest", "stack_layer"] {
        assert_eq!(
            run(name, &[]),
            (
                0,
                "/account says 200 OK\nthe jar holds \"session\" for 127.0.0.1/\n".into(),
                String::new()
            )
        );
    }
}
