//! The main loop, which fetches the queued links and queues those that it finds.

use std::sync::Arc;

use shortbread_examples::jar_options::OpenJar;
use shortbread_examples::terminal::stop_signal;
use tokio::task::{JoinSet, yield_now};

use crate::expired_login::ExpiredLoginDetector;
use crate::fetch::Fetcher;
use crate::frontier::Frontier;
use crate::headers::StartHeaders;
use crate::login::Logins;
use crate::options::Options;
use crate::pace::Pace;
use crate::page::{Limit, Link, Outcome, Page, Skip, Visit};
use crate::printer::Printer;
use crate::scope::Scope;
use crate::starting_cookies::{StartingCookies, hosts_if_none_fits};
use crate::tally::Tally;

const STARTED_WITH: &str = "which the crawl started with";

pub async fn run(options: &Options, jar: &OpenJar, headers: StartHeaders) -> anyhow::Result<Tally> {
    let mut crawl = Crawl::new(options, jar, headers).await?;
    let stop = stop_signal()?;
    let stop_reason = tokio::select! {
        biased;
        () = stop => Limit::Signal,
        result = crawl.fetch_all() => result.map(|()| Limit::MaxPages)?,
    };
    Ok(crawl.finish(stop_reason).await)
}

struct Crawl<'a> {
    options: &'a Options,
    scope: Arc<Scope>,
    fetcher: Arc<Fetcher>,
    frontier: Frontier,
    fetching: JoinSet<Page>,
    starting_cookies: StartingCookies,
    expired_login: ExpiredLoginDetector,
    printer: Printer,
    tally: Tally,
}

impl Crawl<'_> {
    async fn new<'a>(
        options: &'a Options,
        jar: &OpenJar,
        headers: StartHeaders,
    ) -> anyhow::Result<Crawl<'a>> {
        let starting_cookies = StartingCookies::watch(jar).await?;
        let printer = Printer::new(options)?;
        let logins = Arc::new(Logins::watch(jar, &headers).await?);
        let scope = Arc::new(Scope::new(options, logins.clone()));
        if options.loads_cookies()
            && let Some(hosts) = hosts_if_none_fits(jar, &options.urls).await?
        {
            printer.warn(format_args!(
                "warning: no start URL gets a loaded cookie; they are for {hosts}"
            ));
        }
        let pace = Pace::new(options, printer.clone());
        let fetcher = Fetcher::new(options, jar.handle(), scope.clone(), pace, headers)?;
        if options.urls.iter().any(|url| logins.started_with_login(url)) {
            let risk = match options.follow_actions {
                true => "--follow-actions lets any link change the site",
                false => "the crawler may not recognise every link that changes the site",
            };
            printer.warn(format_args!(
                "note: crawling with a login; {risk}, so use an account that can only read"
            ));
        }
        Ok(Crawl {
            options,
            scope,
            fetcher: Arc::new(fetcher),
            frontier: Frontier::new(options),
            fetching: JoinSet::new(),
            starting_cookies,
            expired_login: ExpiredLoginDetector::new(options, logins),
            printer,
            tally: Tally::default(),
        })
    }

    /// Fetches pages until the queue is empty, or `--max-pages` have been attempted.
    async fn fetch_all(&mut self) -> anyhow::Result<()> {
        let (max_pages, mut attempted) = (self.options.max_pages, 0);
        loop {
            while self.fetching.len() < self.options.concurrency.get().min(max_pages - attempted) {
                let Some(visit) = self.frontier.queue.pop_front() else { break };
                // The crawl may have logged in while the link was queued.
                if let Err(why) = self.scope.check_link(&visit) {
                    self.report(&Page::skipped(visit, why))?;
                } else if !self.fetcher.gate.is_already_fetched(&visit) {
                    self.fetching.spawn(self.fetcher.clone().fetch(visit));
                }
            }
            let known = attempted + self.fetching.len() + self.frontier.queue.len();
            self.printer.progress.set_length(known.min(max_pages) as u64);
            self.printer.progress.set_position(attempted as u64);

            let Some(page) = self.fetching.join_next().await.transpose()? else { return Ok(()) };
            attempted += usize::from(page.was_attempted());
            self.report(&page)?;
            self.follow_links_of(page).await?;
        }
    }

    async fn follow_links_of(&mut self, page: Page) -> anyhow::Result<()> {
        let rejects_login = self.expired_login.rejects_given_login(&page);
        let set_a_cookie = page.set_a_cookie();
        let Outcome::Answered { links, .. } = page.outcome else { return Ok(()) };
        self.frontier.mark_seen(&page.url);
        if rejects_login {
            // A separate sign-in site is not added to the scope, and its links are not followed.
            if !self.scope.has_site(&page.url) {
                return Ok(());
            }
        } else if page.visit.is_start() {
            page.route.iter().for_each(|url| self.scope.add_site(url));
        }
        let (from, depth) = (Some(Arc::new(page.url)), page.visit.depth + 1);
        for Link { url, markup, is_refresh } in links {
            let may_refetch = is_refresh && set_a_cookie;
            self.follow(Visit { url, from: from.clone(), depth, markup, may_refetch })?;
            // A page can have thousands of links, which must not delay a stop signal.
            yield_now().await;
        }
        Ok(())
    }

    /// Checks a link before queueing it, so that skipped links take no room in the queue.
    fn follow(&mut self, visit: Visit) -> anyhow::Result<()> {
        if self.frontier.has_seen(&visit.url) && !visit.may_refetch {
            return Ok(());
        }
        let in_scope = self.scope.check_link(&visit);
        match in_scope.and_then(|()| self.fetcher.gate.check_known_rules(&visit.url)) {
            Ok(()) => self.frontier.try_enqueue(visit),
            // Most pages have links to other sites, so those are not reported.
            Err(Skip::OtherSite) => {}
            Err(_) if visit.depth > self.options.depth => {}
            Err(why) => {
                if self.frontier.mark_skipped(&visit.url, why) {
                    self.report(&Page::skipped(visit, why))?;
                }
            }
        }
        Ok(())
    }

    fn report(&mut self, page: &Page) -> anyhow::Result<()> {
        self.tally.add(page, self.scope.is_on_start_site(&page.url));
        let printed = self.printer.page(page);
        for (url, cookie) in self.starting_cookies.deleted_by(page) {
            self.printer.warn(format_args!("warning: {url} deleted {cookie}, {STARTED_WITH}"));
        }
        if let Some(warning) = self.expired_login.check(page) {
            self.printer.warn(warning);
        }
        Ok(printed?)
    }

    async fn finish(mut self, stop_reason: Limit) -> Tally {
        let waiting =
            self.frontier.queue.iter().filter(|v| !self.fetcher.gate.is_already_fetched(v));
        self.tally.record_limit(stop_reason, waiting.count() + self.fetching.len());
        self.frontier.over_limit().for_each(|limit| self.tally.record_limit(limit, 1));
        self.fetching.shutdown().await;
        self.printer.progress.finish_and_clear();
        if stop_reason == Limit::Signal {
            self.printer.warn("interrupted");
        }
        for cookie in self.starting_cookies.lost_otherwise() {
            self.printer.warn(format_args!("warning: the jar lost {cookie}, {STARTED_WITH}"));
        }
        self.tally.is_locked_out = self.expired_login.is_locked_out();
        self.tally
    }
}
