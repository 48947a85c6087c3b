//! The frontier, and the loop that works through it.

use std::collections::{HashSet, VecDeque};
use std::io::{self, Write};
use std::pin::pin;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};
use shortbread::AnyJar;
use shortbread_examples::terminal::printable;
use tokio::task::JoinSet;
use url::Url;

use crate::fetch::{Fetcher, Outcome, Page, Visit};
use crate::options::Options;
use crate::tally::Tally;

/// Some links are turned away by robots.txt, so more are remembered than will be fetched.
const LINKS_KEPT_PER_PAGE: usize = 10;

pub async fn run(options: &Options, jar: AnyJar) -> anyhow::Result<Tally> {
    let fetcher = Arc::new(Fetcher::new(options, jar)?);
    let mut frontier = Frontier::new(options.max_pages.saturating_mul(LINKS_KEPT_PER_PAGE));
    for url in &options.urls {
        frontier.push(Visit { url: url.clone(), from: None, depth: 0 });
    }
    // It draws nothing unless standard error is a terminal.
    let progress = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{wide_bar} {pos}/{len} pages")?);
    let mut interrupt = pin!(tokio::signal::ctrl_c());
    let (mut tasks, mut tally, mut done) = (JoinSet::new(), Tally::default(), 0);
    loop {
        while tasks.len() < options.concurrency.get().min(options.max_pages - done)
            && let Some(visit) = frontier.queue.pop_front()
        {
            tasks.spawn(fetcher.clone().fetch(visit));
        }
        progress
            .set_length((done + tasks.len() + frontier.queue.len()).min(options.max_pages) as u64);
        progress.set_position(done as u64);
        let page = tokio::select! {
            biased;
            Ok(()) = &mut interrupt => {
                progress.suspend(|| eprintln!("interrupted"));
                break;
            }
            page = tasks.join_next() => match page {
                Some(page) => page?,
                None => break,
            }
        };
        tally.add(&page);
        done += usize::from(page.was_tried());
        if progress.suspend(|| tell(&page, options.verbose)).is_err() {
            break;
        }
        if let Outcome::Answered { url, links, .. } = page.outcome {
            frontier.seen.insert(url.clone());
            let (from, depth) = (Some(url), page.visit.depth + 1);
            for url in links
                .into_iter()
                .filter(|link| depth <= options.depth && fetcher.gate.is_in_scope(link))
            {
                frontier.push(Visit { url, from: from.clone(), depth });
            }
        }
    }
    tasks.shutdown().await;
    progress.finish_and_clear();
    Ok(tally)
}

fn tell(page: &Page, verbose: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if verbose {
        page.hops.iter().try_for_each(|hop| write!(out, "{hop}"))?;
    }
    match &page.outcome {
        Outcome::Answered { .. } if verbose => Ok(()),
        Outcome::Answered { status, url, .. } => {
            writeln!(out, "{} {}", status.as_u16(), shown(url))
        }
        Outcome::Skipped(why) => writeln!(out, "skipped {}: {why}", shown(&page.visit.url)),
        Outcome::Failed(why) => {
            writeln!(io::stderr(), "failed {}: {}", shown(&page.visit.url), printable(why))
        }
    }
}

fn shown(url: &Url) -> String {
    format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..])
}

struct Frontier {
    queue: VecDeque<Visit>,
    seen: HashSet<Url>,
    room: usize,
}

impl Frontier {
    fn new(room: usize) -> Frontier {
        Frontier { queue: VecDeque::new(), seen: HashSet::new(), room }
    }

    fn push(&mut self, mut visit: Visit) {
        visit.url.set_fragment(None);
        if self.seen.len() < self.room && self.seen.insert(visit.url.clone()) {
            self.queue.push_back(visit);
        }
    }
}
