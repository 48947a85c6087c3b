//! Watches the cookies that a crawl starts with, since they are most likely a login.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;
use shortbread::{Cause, Change, Context, Cookie, Subscription, Url, Verdict, Withheld};
use shortbread_examples::jar_options::OpenJar;
use shortbread_examples::terminal::printable;

use crate::page::{CookieEvent, Effect, Page, Step};

pub struct StartingCookies {
    /// Keyed by each cookie's `Display`: its name, domain, path and partition. A cookie is removed once
    /// its loss has been reported.
    watched: Arc<Mutex<HashMap<String, Watched>>>,
    _subscription: Subscription,
}

struct Watched {
    began_blank: bool,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Present,
    /// It has left the jar, or its value has been blanked.
    Deleted,
    /// It was deleted, and has been set again since.
    SetAgain,
}

impl StartingCookies {
    pub async fn watch(jar: &OpenJar) -> anyhow::Result<StartingCookies> {
        let entry = |cookie: &Cookie| {
            let began_blank = is_blank(cookie.value());
            (cookie.to_string(), Watched { began_blank, state: State::Present })
        };
        let watched: HashMap<_, _> = jar.cookies().await?.iter().map(entry).collect();
        let watched = Arc::new(Mutex::new(watched));
        // The names of provisional cookies that the server's own are about to replace.
        let superseded = Mutex::new(HashSet::new());
        let listener = {
            let watched = watched.clone();
            move |change: &Change| {
                let (cookie, mut watched) = (change.cookie(), watched.lock());
                let is_set = matches!(change.cause(), Cause::Set | Cause::Replaced);
                let key = cookie.to_string();
                if is_set {
                    if superseded.lock().remove(cookie.name()) {
                        let successor = Watched { began_blank: false, state: State::Present };
                        watched.insert(key.clone(), successor);
                    }
                } else if change.cause() == Cause::Superseded && watched.remove(&key).is_some() {
                    superseded.lock().insert(cookie.name().to_vec());
                }
                let Some(Watched { began_blank, state }) = watched.get_mut(&key) else { return };
                if !is_set || (is_blank(cookie.value()) && !*began_blank) {
                    *state = State::Deleted;
                } else if *state == State::Deleted {
                    *state = State::SetAgain;
                }
            }
        };
        Ok(StartingCookies { watched, _subscription: jar.subscribe(listener) })
    }

    /// Returns the starting cookies that the page deleted, each with the URL that did it. The jar says
    /// which cookies were deleted, and each step says which names its response deleted.
    ///
    /// A cookie that the page's redirects set again was only renewed, unless they end at a login form.
    pub fn deleted_by<'a>(&self, page: &'a Page) -> Vec<(&'a Url, String)> {
        let (mut watched, mut deleted) = (self.watched.lock(), Vec::new());
        for (index, step) in page.steps.iter().enumerate() {
            let names: HashSet<_> =
                step.cookie_events().filter(deletes).map(|it| it.name).collect();
            let later_events = page.steps[index..].iter().flat_map(Step::cookie_events);
            let set_again: HashSet<_> = later_events.filter(sets).map(|it| it.name).collect();
            let of_the_site = step.hop.explanation().verdicts().iter().map(Verdict::cookie);
            for cookie in of_the_site.filter(|cookie| names.contains(cookie.name())) {
                let key = cookie.to_string();
                let Some(Watched { state, .. }) = watched.get_mut(&key) else { continue };
                let is_renewed =
                    set_again.contains(cookie.name()) && !page.login_state().asks_for_password();
                match state {
                    State::Present => {}
                    State::SetAgain if is_renewed => *state = State::Present,
                    // A pasted cookie's domain and path were assumed, so the new one may have others.
                    State::Deleted if is_renewed && cookie.provisional() => {
                        watched.remove(&key);
                    }
                    State::Deleted | State::SetAgain => {
                        watched.remove(&key);
                        deleted.push((&step.url, key));
                    }
                }
            }
        }
        deleted
    }

    /// Those that expired, were evicted, or were deleted by a page that was never finished.
    pub fn lost_otherwise(&self) -> BTreeSet<String> {
        let watched = self.watched.lock();
        let lost = watched.iter().filter(|(_, cookie)| cookie.state != State::Present);
        lost.map(|(key, _)| key.clone()).collect()
    }
}

/// The hosts that the jar has cookies for, if it has some and no page at `starts` would get one.
pub async fn hosts_if_none_fits(jar: &OpenJar, starts: &[Url]) -> anyhow::Result<Option<String>> {
    const MAX_NAMED: usize = 10;
    for url in starts {
        let explanation = jar.explain(url, &Context::default()).await?;
        // The crawl may yet reach another path.
        let fits =
            |verdict: &Verdict| matches!(verdict.withheld(), None | Some(Withheld::OtherPath));
        if explanation.verdicts().iter().any(fits) {
            return Ok(None);
        }
    }
    let host = |cookie: &Cookie| {
        let only = if cookie.secure() { " (https only)" } else { "" };
        format!("{}{only}", printable(cookie.domain()))
    };
    let hosts: BTreeSet<_> = jar.cookies().await?.iter().map(host).collect();
    let more = (hosts.len() > MAX_NAMED).then(|| format!("and {} more", hosts.len() - MAX_NAMED));
    let named: Vec<_> = hosts.into_iter().take(MAX_NAMED).chain(more).collect();
    Ok((!named.is_empty()).then(|| named.join(", ")))
}

fn sets(event: &CookieEvent<'_>) -> bool {
    matches!(event.effect, Effect::Set) && !deletes(event)
}

fn deletes(event: &CookieEvent<'_>) -> bool {
    let pair = event.line.and_then(|line| line.as_bytes().split(|&byte| byte == b';').next());
    let value = pair.and_then(|pair| pair.splitn(2, |&byte| byte == b'=').last());
    match event.effect {
        Effect::Deleted => true,
        Effect::Set => value.is_some_and(is_blank),
        Effect::Refused(_) => false,
    }
}

/// Some servers end a login by overwriting its cookie.
fn is_blank(value: &[u8]) -> bool {
    matches!(value.trim_ascii(), b"" | b"\"\"" | b"deleted" | b"null")
}
