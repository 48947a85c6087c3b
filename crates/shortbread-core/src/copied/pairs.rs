//! Makes cookies of the pairs in a copied `Cookie` header. They have only names and values, so each
//! gets the attributes that send it back to the host that it was copied from.

use std::collections::HashMap;

use url::Url;

use crate::cookie::owned::Cookie;
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::Refusal;
use crate::rules::parse::Pair;
use crate::rules::provisional::{self, MAX_SAME_NAME};

/// Where pasted cookies go.
#[derive(Clone, Copy)]
pub(crate) struct PasteScope<'a> {
    pub(crate) https: bool,
    pub(crate) host: &'a str,
    /// Set if the cookies are for every host of this site.
    pub(crate) site: Option<&'a str>,
}

/// Makes a cookie of each pair. The jar checks it on insertion, like any other.
pub(crate) fn cookies<'a>(
    pairs: impl IntoIterator<Item = Pair<'a>>,
    to: PasteScope<'_>,
) -> impl Iterator<Item = Result<Cookie, Refusal>> {
    let mut first_values = FirstValues::default();
    pairs.into_iter().map(move |(name, value)| first_values.check(cookie(name, value, to), None))
}

/// The cookies that have been copied from one request so far.
///
/// Of two values for one name, a browser sends the more specific first, so that one is kept.
#[derive(Debug, Default)]
pub struct FirstValues(HashMap<Vec<u8>, Vec<Cookie>>);

impl FirstValues {
    /// Refuses a cookie that would replace an earlier one with another value. The request's `url`
    /// is needed only if its cookies have domains or paths of their own.
    pub fn check(&mut self, cookie: Cookie, url: Option<&Url>) -> Result<Cookie, Refusal> {
        let earlier = self.0.entry(cookie.name().to_vec()).or_insert_with(|| Vec::with_capacity(1));
        match earlier.iter().find(|earlier| provisional::is_repeated(earlier, &cookie, url)) {
            Some(first) if first.value() != cookie.value() => return Err(Refusal::Repeated),
            None if earlier.len() < MAX_SAME_NAME => earlier.push(cookie.clone()),
            _ => {}
        }
        Ok(cookie)
    }
}

fn cookie(name: &[u8], value: &[u8], to: PasteScope<'_>) -> Cookie {
    let prefix = Prefix::of(name);
    let site = to.site.filter(|_| !prefix.is_some_and(Prefix::needs_host_only_root));
    Cookie::new(site.unwrap_or(to.host), name, value)
        .with_host_only(site.is_none())
        .with_secure(to.https || prefix.is_some())
        .with_http_only(prefix.is_some_and(Prefix::needs_http_only))
        .with_provisional(true)
}
