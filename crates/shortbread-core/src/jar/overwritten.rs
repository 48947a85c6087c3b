//! What other processes have changed in a jar's file while its requests were in flight.
//!
//! Such a request carried the old value, and a server with sliding sessions sends that value back
//! with a later expiry. Storing it would undo the other process's login or logout.

use std::collections::{HashSet, VecDeque};

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};
use url::Url;

use crate::cookie::owned::Cookie;
use crate::rules::parse::{Pair, pairs};
use crate::rules::scope::domain_and_path_match;

/// How many changes are remembered, besides those of the latest merge.
const MAX_REMEMBERED: usize = 10_000;

/// How many of the other processes' changes a jar has seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileVersion(u64);

/// A request that was sent from a jar with a file.
#[derive(Clone, Debug)]
pub struct SentRequest {
    version: FileVersion,
    cookie_header: Option<HeaderValue>,
}

impl SentRequest {
    /// For a request with these headers, whose cookies were picked at `version`.
    pub fn new(version: FileVersion, headers: &HeaderMap) -> SentRequest {
        SentRequest { version, cookie_header: headers.get(COOKIE).cloned() }
    }

    fn pairs(&self) -> impl Iterator<Item = Pair<'_>> {
        self.cookie_header.iter().flat_map(|header| pairs(header.as_bytes()))
    }
}

/// Another process's change to a cookie's value.
pub(crate) enum TheirChange {
    /// It replaced or removed this cookie.
    Overwrote(Cookie),
    Added(Cookie),
}

/// A cookie's name and value.
pub(crate) type OwnedPair = (Vec<u8>, Vec<u8>);

#[derive(Default)]
pub(crate) struct Overwritten {
    /// Oldest first.
    changes: VecDeque<TheirChange>,
    current: FileVersion,
    at_latest_request: FileVersion,
}

impl Overwritten {
    pub(crate) fn add(&mut self, changes: Vec<TheirChange>) {
        self.changes.drain(..self.changes.len().saturating_sub(MAX_REMEMBERED));
        self.current.0 += changes.len() as u64;
        self.changes.extend(changes);
    }

    pub(crate) fn start_request(&mut self) -> FileVersion {
        self.at_latest_request = self.current;
        self.current
    }

    /// The pairs that a request to `url` carried, and that another process has changed since. With no
    /// `request`, they are those that the latest request would have carried.
    pub(crate) fn stale_pairs(&self, request: Option<&SentRequest>, url: &Url) -> Vec<OwnedPair> {
        let version = request.map_or(self.at_latest_request, |request| request.version);
        let count = self.current.0.saturating_sub(version.0).try_into().unwrap_or(usize::MAX);
        let (mut names, mut old_pairs) = (HashSet::new(), Vec::new());
        for change in self.changes.iter().rev().take(count) {
            let (TheirChange::Overwrote(cookie) | TheirChange::Added(cookie)) = change;
            if domain_and_path_match(cookie, url.host_str().unwrap_or_default(), url.path()) {
                names.insert(cookie.name());
                if matches!(change, TheirChange::Overwrote(_)) {
                    old_pairs.push((cookie.name(), cookie.value()));
                }
            }
        }
        if let Some(request) = request {
            old_pairs = request.pairs().filter(|(name, _)| names.contains(name)).collect();
        }
        old_pairs.into_iter().map(|(name, value)| (name.to_vec(), value.to_vec())).collect()
    }
}
