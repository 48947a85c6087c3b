//! The queue of links to fetch, and the set of URLs that have been seen.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use url::{Origin, Url};

use crate::action::Evidence;
use crate::links::MAX_LINKS;
use crate::options::Options;
use crate::page::{Limit, Skip, Visit, normalized};

/// Limits the number of origins. Each needs a request for robots.txt, even if that then disallows
/// every page.
const ORIGINS_PER_PAGE: usize = 10;

pub struct Frontier {
    pub queue: VecDeque<Visit>,
    /// URLs are remembered by their hashes, since each page can name thousands of long ones.
    hasher: RandomState,
    seen: HashSet<u64>,
    /// URLs that were skipped because their link was not meant for GET. An ordinary link to the
    /// same URL is still followed.
    skipped_methods: HashSet<u64>,
    over_limit: HashMap<u64, Limit>,
    origins: HashSet<Origin>,
    max_depth: usize,
    max_pages: usize,
}

impl Frontier {
    pub fn new(options: &Options) -> Frontier {
        let mut frontier = Frontier {
            queue: VecDeque::new(),
            hasher: RandomState::new(),
            seen: HashSet::new(),
            skipped_methods: HashSet::new(),
            over_limit: HashMap::new(),
            origins: HashSet::new(),
            max_depth: options.depth,
            max_pages: options.max_pages,
        };
        for url in &options.urls {
            frontier.enqueue(Visit::start(url.clone()));
        }
        frontier
    }

    pub fn has_seen(&self, url: &Url) -> bool {
        self.seen.contains(&self.key(url))
    }

    /// Returns whether the URL was new.
    pub fn mark_seen(&mut self, url: &Url) -> bool {
        let key = self.key(url);
        self.over_limit.remove(&key);
        self.seen.insert(key)
    }

    /// Records that a link was skipped, and returns whether it should be reported.
    pub fn mark_skipped(&mut self, url: &Url, why: Skip) -> bool {
        if matches!(why, Skip::Action(Evidence::Method)) {
            return self.skipped_methods.insert(self.key(url));
        }
        self.mark_seen(url);
        true
    }

    /// Queues a link, unless that would exceed a limit. Such a link may still be queued if it is
    /// found again.
    pub fn try_enqueue(&mut self, visit: Visit) {
        // A link to an origin whose robots.txt is unread may turn out to be disallowed, so the
        // queue may be longer than `--max-pages`.
        let is_full = self.queue.len() >= self.max_pages.saturating_add(2 * MAX_LINKS);
        let too_many_origins = !self.origins.contains(&visit.url.origin())
            && self.origins.len() >= self.max_pages.saturating_mul(ORIGINS_PER_PAGE);
        if visit.depth > self.max_depth {
            self.over_limit.insert(self.key(&visit.url), Limit::Depth);
        } else if is_full || too_many_origins {
            self.over_limit.insert(self.key(&visit.url), Limit::Frontier);
        } else {
            self.enqueue(visit);
        }
    }

    /// For each link that was never queued, the limit that prevented it.
    pub fn over_limit(&self) -> impl Iterator<Item = Limit> {
        self.over_limit.values().copied()
    }

    fn enqueue(&mut self, visit: Visit) {
        if self.mark_seen(&visit.url) || visit.may_refetch {
            self.origins.insert(visit.url.origin());
            self.queue.push_back(visit);
        }
    }

    fn key(&self, url: &Url) -> u64 {
        self.hasher.hash_one(normalized(url))
    }
}
