//! Keeps the requests that overlap a login from undoing it.
//!
//! A refusal often changes cookies. Django deletes the session cookie and sets a new CSRF token, and
//! WordPress's login page deletes all of its cookies. When requests fail together, some of those
//! responses arrive after the login has started, or ended. So the login's hops are watched for the
//! cookies that they use, and a late response's changes to those are removed before the jar sees it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use http::header::{COOKIE, Entry, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;
use shortbread_core::bridge::layer::{cookie_name, pairs};

use crate::wrapper::message::AnyRequest;

/// The cookies that the latest login has used.
#[derive(Default)]
pub(super) struct LoginCookies(Mutex<State>);

#[derive(Default)]
struct State {
    is_running: bool,
    logins_ended: u64,
    by_host: HashMap<String, UsesByName>,
}

type UsesByName = HashMap<Vec<u8>, Use>;

enum Use {
    Set,
    /// The login sent this value, and has not set the cookie.
    Sent(Vec<u8>),
}

impl LoginCookies {
    pub(super) fn start_login(&self) {
        let mut state = self.0.lock();
        state.is_running = true;
        state.by_host.clear();
    }

    pub(super) fn end_login(&self) {
        let mut state = self.0.lock();
        state.is_running = false;
        state.logins_ended += 1;
    }

    pub(super) fn watch_login(self: &Arc<Self>) -> Watch {
        Watch { cookies: self.clone(), role: Role::Login }
    }

    /// For a request that is about to be sent.
    pub(super) fn watch_request(self: &Arc<Self>) -> Watch {
        let role = Role::Request { logins_ended: self.0.lock().logins_ended };
        Watch { cookies: self.clone(), role }
    }
}

/// Sees each hop between the cookie layer and the network.
#[derive(Clone)]
pub(crate) struct Watch {
    cookies: Arc<LoginCookies>,
    role: Role,
}

#[derive(Clone, Copy)]
enum Role {
    Login,
    Request { logins_ended: u64 },
}

/// A hop's host, and its `Cookie` header, which is empty if it had none.
pub(crate) struct SentHop {
    host: String,
    sent: HeaderValue,
}

impl Watch {
    pub(crate) fn before_hop(&self, request: &mut impl AnyRequest) -> SentHop {
        let host = request.url().host_str().unwrap_or_default().to_owned();
        let sent = request.headers().get(COOKIE).cloned().unwrap_or(HeaderValue::from_static(""));
        if let Role::Login = self.role {
            self.record(&host, |uses| {
                for (name, value) in pairs(sent.as_bytes()) {
                    uses.entry(name.into()).or_insert_with(|| Use::Sent(value.into()));
                }
            });
        }
        SentHop { host, sent }
    }

    pub(crate) fn after_hop(&self, SentHop { host, sent }: SentHop, headers: &mut HeaderMap) {
        let Role::Request { logins_ended } = self.role else {
            return self.record(&host, |uses| {
                for line in headers.get_all(SET_COOKIE) {
                    uses.insert(cookie_name(line).into(), Use::Set);
                }
            });
        };
        let state = self.cookies.0.lock();
        if !state.is_running && state.logins_ended == logins_ended {
            return;
        }
        if let Some(uses) = state.by_host.get(&host) {
            remove_changes(uses, &sent, headers);
        }
    }

    fn record(&self, host: &str, update: impl FnOnce(&mut UsesByName)) {
        let mut state = self.cookies.0.lock();
        // The closure may have kept its client for later use.
        if state.is_running {
            update(state.by_host.entry(host.into()).or_default());
        }
    }
}

/// Removes from a late response whatever would change the login's cookies.
fn remove_changes(uses: &UsesByName, sent: &HeaderValue, headers: &mut HeaderMap) {
    headers.remove("delete-cookie");
    headers.remove("clear-site-data");
    let Entry::Occupied(entry) = headers.entry(SET_COOKIE) else { return };
    let lines: Vec<_> = entry.iter().cloned().collect();
    entry.remove();
    let sent: HashSet<_> = pairs(sent.as_bytes()).collect();
    for line in lines {
        let name = cookie_name(&line);
        let is_allowed = match uses.get(name) {
            None => true,
            // The server saw the value that the login has, so this is an ordinary update.
            Some(Use::Sent(value)) => sent.contains(&(name, value.as_slice())),
            Some(Use::Set) => false,
        };
        if is_allowed {
            headers.append(SET_COOKIE, line);
        } else {
            let name = name.escape_ascii();
            tracing::debug!(%name, "Set-Cookie ignored, because it would undo a newer login");
        }
    }
}
