use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use regex_lite::Regex;
use shortbread_examples::jar_options::JarOptions;
use url::Url;

const EXAMPLES: &str = "\
Examples:
  crawler                               Crawl a small shop on loopback
  crawler -v https://example.com/       Show what happens to each cookie
  crawler --load cookies.txt --save cookies.txt https://example.com/
                                        Crawl with a login, and keep it up to date
  crawler --from-browser firefox https://example.com/
                                        Crawl with Firefox's login to that site
  crawler --load cookies.txt --ignore-robots http://localhost:8000/admin/
                                        Crawl your own application. Use an account that
                                        can only read: links that look like actions are
                                        skipped, but that is a guess
  crawler --jar cookies.txt --quiet --strict https://example.com/
                                        Check for broken links from a scheduled job";

/// Crawls sites with a browser's cookie rules, and reports what each did with cookies
#[derive(clap::Parser)]
#[command(name = "crawler", after_help = EXAMPLES)]
pub struct Options {
    /// Where to start. With none, a small shop is started on loopback and crawled
    #[arg(value_name = "URL", value_parser = start_url)]
    pub urls: Vec<Url>,
    /// How many links away from a start to go
    #[arg(long, value_name = "N", default_value_t = 5)]
    pub depth: usize,
    /// How many pages to request in all
    #[arg(long, value_name = "N", default_value_t = 100)]
    pub max_pages: usize,
    /// How much of a page to read
    #[arg(long, value_name = "BYTES", default_value_t = 2 << 20)]
    pub max_body: usize,
    /// How many pages to fetch at once
    #[arg(long, value_name = "N", default_value = "8")]
    pub concurrency: NonZeroUsize,
    /// The minimum time between requests to a host
    #[arg(long, value_name = "SECONDS", default_value = "0.25", value_parser = seconds)]
    pub delay: Duration,
    /// The time limit for a page and its redirects
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
    pub timeout: Duration,
    /// Follow links to other sites too
    #[arg(long)]
    pub all_sites: bool,
    /// Follow only the links that match this, or any one of several
    #[arg(long, value_name = "REGEX")]
    pub include: Vec<Regex>,
    /// Follow no link that matches this. It may be given more than once
    #[arg(long, value_name = "REGEX")]
    pub exclude: Vec<Regex>,
    /// Follow links that look like a logout, even if the jar has cookies
    #[arg(long)]
    pub follow_logout: bool,
    /// Follow links that look like actions, such as a deletion, even with a login
    #[arg(long)]
    pub follow_actions: bool,
    /// Ignore robots.txt and nofollow on the start URLs' sites
    #[arg(long)]
    pub ignore_robots: bool,
    /// Send this header to the start URLs' origins only. It may be given more than once
    #[arg(long, short = 'H', value_name = "NAME: VALUE")]
    pub header: Vec<String>,
    /// Trust the certificates in this PEM file, as well as the system's
    #[arg(long, value_name = "FILE")]
    pub cacert: Option<PathBuf>,
    /// Exit with 3 after a broken link or an expired or missing login
    #[arg(long)]
    pub strict: bool,
    /// Print only failures, warnings and the summary
    #[arg(long, short, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Print what happened to each cookie on each hop
    #[arg(long, short)]
    pub verbose: bool,
    /// Print a line of JSON for each page, and all else to standard error
    #[arg(long, conflicts_with = "verbose")]
    pub json: bool,
    /// Load a cookies.txt, JSON, a HAR, a cURL command or the like
    #[arg(long, value_name = "FILE", help_heading = "The jar")]
    pub load: Option<PathBuf>,
    #[command(flatten)]
    pub jar: JarOptions,
    #[arg(skip)]
    pub demo: bool,
}

impl Options {
    /// Whether the user gave cookies to start with, even if none of them turns out to be usable.
    pub fn loads_cookies(&self) -> bool {
        self.load.is_some() || self.jar.from_browser.is_some()
    }

    pub fn aim_at_shop(&mut self, shop: Url) {
        self.urls.push(shop);
        self.demo = true;
        self.verbose = !self.quiet;
        self.delay = Duration::ZERO;
    }
}

fn start_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "give a URL that starts with http:// or https://".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "give a number from 0 to 86400".into())
}
