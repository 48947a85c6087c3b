//! A polite crawler that keeps cookies as a browser does, and reports what each site did with them.

mod crawl;
mod fetch;
mod gate;
mod links;
mod options;
mod tally;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::ensure;
use clap::Parser;
use shortbread::Jar;
use shortbread_examples::shop;
use shortbread_examples::terminal::{self, describe};

use options::Options;

#[tokio::main]
async fn main() -> ExitCode {
    terminal::exit(run(Options::parse()).await)
}

async fn run(mut options: Options) -> anyhow::Result<()> {
    if options.urls.is_empty() {
        let shop = shop::open().await?;
        writeln!(io::stdout(), "No URL was given, so this crawls a small shop at {shop}\n")?;
        options.aim_at_shop(shop);
    }
    let jar = options.jar.open(Jar::builder(), options.load.as_deref()).await?;
    let tally = crawl::run(&options, jar.handle()).await?;
    // First, since printing can fail and the cookies are what matters.
    options.jar.save(&jar).await?;

    let mut out = io::stdout();
    writeln!(out, "\n{tally}")?;
    if options.jar.show_values {
        for cookie in jar.cookies().await? {
            writeln!(out, "{}", describe(&cookie, true))?;
        }
    }
    ensure!(tally.fetched() > 0, "no page could be fetched");
    Ok(())
}
