//! Watches the cookies that a crawl starts with, since they are most likely a login.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;
use shortbread::{Cause, Change, Cookie, Subscription, Verdict};
use shortbread_examples::jar_options::OpenJar;

use crate::page::{CookieEvent, Effect, Step};

/// Each cookie is known by its `Display`: its name, domain, path and partition.
pub struct StartingCookies {
    pub there_are_any: bool,
    /// Those that have left the jar or been blanked, and have not been told of yet.
    gone: Arc<Mutex<BTreeSet<String>>>,
    _subscription: Subscription,
}

impl StartingCookies {
    pub async fn watch(jar: &OpenJar) -> anyhow::Result<StartingCookies> {
        let with_blankness = |cookie: &Cookie| (cookie.to_string(), is_blank(cookie.value()));
        let held: HashMap<_, _> = jar.cookies().await?.iter().map(with_blankness).collect();
        let there_are_any = !held.is_empty();
        let (held, gone) = (Mutex::new(held), Arc::new(Mutex::new(BTreeSet::new())));
        let listener = {
            let gone = gone.clone();
            move |change: &Change| {
                let (cookie, mut held) = (change.cookie().to_string(), held.lock());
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
        Ok(StartingCookies { there_are_any, gone, _subscription })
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
