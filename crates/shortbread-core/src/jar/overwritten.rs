//! The cookies that other processes have replaced or removed in a jar's file.
//!
//! A request that was in flight at the time carried the old value, and a server with sliding
//! sessions sends that value back with a later expiry. Storing it would undo the other process's
//! login or logout.

use std::collections::VecDeque;

use url::Url;

use crate::cookie::owned::Cookie;
use crate::rules::scope::domain_and_path_match;

/// How many cookies are remembered, besides those of the latest merge.
const MAX_REMEMBERED: usize = 10_000;

/// How much of the other processes' work a jar had seen when it sent a request.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileVersion(u64);

#[derive(Default)]
pub(crate) struct Overwritten {
    /// Oldest first.
    cookies: VecDeque<Cookie>,
    /// The number of cookies that were ever added.
    current: FileVersion,
    at_latest_request: FileVersion,
}

impl Overwritten {
    pub(crate) fn add(&mut self, cookies: Vec<Cookie>) {
        self.cookies.drain(..self.cookies.len().saturating_sub(MAX_REMEMBERED));
        self.current.0 += cookies.len() as u64;
        self.cookies.extend(cookies);
    }

    pub(crate) fn start_request(&mut self) -> FileVersion {
        self.at_latest_request = self.current;
        self.current
    }

    /// The cookies for `url` that were overwritten after a request was sent. With no `sent_at`, the
    /// request is taken to be the latest.
    pub(crate) fn since(&self, sent_at: Option<FileVersion>, url: &Url) -> Vec<Cookie> {
        let count = self.current.0.saturating_sub(sent_at.unwrap_or(self.at_latest_request).0);
        let host = url.host_str().unwrap_or_default();
        let recent = self.cookies.iter().rev().take(count.try_into().unwrap_or(usize::MAX));
        recent.filter(|cookie| domain_and_path_match(cookie, host, url.path())).cloned().collect()
    }
}
