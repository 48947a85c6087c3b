//! A polite crawler that keeps cookies as a browser does, and reports what each site did with them.
//!
//! `fetch` builds the client and is the place to start reading. `crawl` has the main loop.

mod action;
mod body;
mod crawl;
mod expired_login;
mod fetch;
mod frontier;
mod gate;
mod headers;
mod html;
mod links;
mod login;
mod login_form;
mod logout;
mod options;
mod pace;
mod page;
mod printer;
mod robots;
mod scope;
mod starting_cookies;
mod tally;
mod trail;
mod verbose;
mod words;

use std::io::Write;
use std::process::ExitCode;

use anyhow::ensure;
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use console::Term;
use shortbread::Jar;
use shortbread_examples::shop;
use shortbread_examples::terminal::{self, describe};

use headers::StartHeaders;
use options::Options;

/// With `--strict`, the exit code after a broken link or an expired or missing login.
const STRICT_FAILURE: u8 = 3;

#[tokio::main]
async fn main() -> ExitCode {
    run(Options::parse()).await.unwrap_or_else(|error| terminal::exit(Err(error)))
}

async fn run(mut options: Options) -> anyhow::Result<ExitCode> {
    let mut out = if options.json { Term::stderr() } else { Term::stdout() };
    if options.urls.is_empty() {
        let shop = shop::open().await?;
        if !options.quiet {
            writeln!(out, "No URL was given, so this crawls a small shop at {shop}\n")?;
        }
        options.aim_at_shop(shop);
    }
    let headers = StartHeaders::new(&options)
        .unwrap_or_else(|why| Options::command().error(ErrorKind::InvalidValue, why).exit());
    options.jar.quiet = options.quiet;
    let jar = options.jar.open(Jar::builder(), options.load.as_deref(), &options.urls).await?;
    let crawled = crawl::run(&options, &jar, headers).await;
    // However the crawl ended, since the cookies are what matters.
    options.jar.save(&jar).await?;

    let tally = crawled?;
    let summary = tally.summary(printer::width_of(&out));
    let gap = if options.quiet { "" } else { "\n" };
    writeln!(out, "{gap}{summary}")?;
    if options.jar.show_values {
        for cookie in jar.cookies().await? {
            writeln!(out, "{}", describe(&cookie, true))?;
        }
    }
    if options.strict && tally.is_locked_out {
        return Ok(STRICT_FAILURE.into());
    }
    ensure!(tally.fetched() > 0, "no page could be fetched");
    if options.strict && tally.broken_links > 0 {
        return Ok(STRICT_FAILURE.into());
    }
    Ok(ExitCode::SUCCESS)
}
