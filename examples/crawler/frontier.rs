//! The links that wait their turn, and those that have been dealt with.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};

use url::{Origin, Url};

use crate::action::Evidence;
use crate::links::MAX_LINKS;
use crate::options::Options;
use crate::page::{Limit, Skip, Visit, normalized};

/// Each new origin costs a robots.txt, even if that then forbids every page.
const ORIGINS_PER_PAGE: usize = 10;

pub struct Frontier {
    pub queue: VecDeque<Visit>,
    /// URLs are remembered by their hashes, since each page can name thousands of long ones.
    hasher: RandomState,
    seen: HashSet<u64>,
    /// URLs whose link for another method has been skipped. A plain link may still lead to one.
    skipped_methods: HashSet<u64>,
    left_out: HashMap<u64, Limit>,
    origins: HashSet<Origin>,
    max_depth: usize,
    max_pages: usize,
}

impl Frontier {
    pub fn new(options: &Options) -> Frontier {
        let (queue, hasher, seen, skipped_methods, left_out, origins) = Default::default();
        let (max_depth, max_pages) = (options.depth, options.max_pages);
        let mut frontier = Frontier {
            queue,
            hasher,
            seen,
            skipped_methods,
            left_out,
            origins,
            max_depth,
            max_pages,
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
        self.left_out.remove(&key);
        self.seen.insert(key)
    }

    /// Records that a link was skipped, and returns whether that is yet to be reported.
    pub fn mark_skipped(&mut self, url: &Url, why: Skip) -> bool {
        if matches!(why, Skip::Action(Evidence::Method)) {
            return self.skipped_methods.insert(self.key(url));
        }
        self.mark_seen(url);
        true
    }

    /// Queues a link, unless a limit keeps it out. Then it may still get in when it is found again.
    pub fn offer(&mut self, visit: Visit) {
        // A link to an origin whose robots.txt is unread may prove forbidden, so there is room to
        // spare beyond the pages that can be fetched.
        let is_full = self.queue.len() >= self.max_pages.saturating_add(2 * MAX_LINKS);
        let too_many_origins = !self.origins.contains(&visit.url.origin())
            && self.origins.len() >= self.max_pages.saturating_mul(ORIGINS_PER_PAGE);
        if visit.depth > self.max_depth {
            self.left_out.insert(self.key(&visit.url), Limit::Depth);
        } else if is_full || too_many_origins {
            self.left_out.insert(self.key(&visit.url), Limit::Frontier);
        } else {
            self.enqueue(visit);
        }
    }

    /// For each link that never got in, the limit that kept it out.
    pub fn left_out(&self) -> impl Iterator<Item = Limit> {
        self.left_out.values().copied()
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
