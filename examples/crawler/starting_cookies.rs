//! Watches the cookies that a crawl starts with, since they are most likely a login.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use shortbread::{Cause, Change, Context, Cookie, Subscription, Url, Verdict, Withheld};
use shortbread_examples::jar_options::OpenJar;
use shortbread_examples::terminal::printable;

use crate::page::{CookieEvent, Effect, Step};

/// Each cookie is known by its `Display`: its name, domain, path and partition.
pub struct StartingCookies {
    /// True once the jar has had a cookie, whether it started with one or a page set it.
    pub has_login: Arc<AtomicBool>,
    /// Those that have left the jar or been blanked, and have not been told of yet.
    gone: Arc<Mutex<BTreeSet<String>>>,
    _subscription: Subscription,
}

impl StartingCookies {
    pub async fn watch(jar: &OpenJar) -> anyhow::Result<StartingCookies> {
        let with_blankness = |cookie: &Cookie| (cookie.to_string(), is_blank(cookie.value()));
        let held: HashMap<_, _> = jar.cookies().await?.iter().map(with_blankness).collect();
        let has_login = Arc::new(AtomicBool::new(!held.is_empty()));
        // The names of provisional cookies that the server's own are about to take over from.
        let superseded = Mutex::new(HashSet::new());
        let (held, gone) = (Mutex::new(held), Arc::new(Mutex::new(BTreeSet::new())));
        let listener = {
            let (gone, has_login) = (gone.clone(), has_login.clone());
            move |change: &Change| {
                let (cookie, mut held) = (change.cookie().to_string(), held.lock());
                let name = change.cookie().name();
                match change.cause() {
                    Cause::Superseded if held.remove(&cookie).is_some() => {
                        superseded.lock().insert(name.to_vec());
                    }
                    Cause::Set | Cause::Replaced => {
                        has_login.store(true, Ordering::Relaxed);
                        if superseded.lock().remove(name) {
                            held.insert(cookie.clone(), false);
                        }
                    }
                    _ => {}
                }
                let Some(&began_blank) = held.get(&cookie) else { return };
                let has_left = !matches!(change.cause(), Cause::Set | Cause::Replaced);
                if has_left || (is_blank(change.cookie().value()) && !began_blank) {
                    held.remove(&cookie);
                    gone.lock().insert(cookie);
                }
            }
        };
        let _subscription = match jar {
            OpenJar::Memory(jar) => jar.subscribe(listener),
            OpenJar::Stored(jar) => jar.subscribe(listener),
        };
        Ok(StartingCookies { has_login, gone, _subscription })
    }

    /// The jar says which cookies went, and the step says which names its response deleted.
    pub fn deleted_in(&self, step: &Step) -> Vec<String> {
        let deleted = step.cookie_events().filter(deletes);
        let names: HashSet<_> = deleted.map(|event| event.name).collect();
        let of_the_site = step.hop.explanation().verdicts().iter().map(Verdict::cookie);
        let named = of_the_site.filter(|cookie| names.contains(cookie.name()));
        named.filter_map(|cookie| self.gone.lock().take(&cookie.to_string())).collect()
    }

    /// Those that ran out, were evicted, or were deleted by a page that was never finished.
    pub fn lost_otherwise(&self) -> BTreeSet<String> {
        self.gone.lock().clone()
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
