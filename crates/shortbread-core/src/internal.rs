//! What the other shortbread crates need of the core. It is not public API: any release may change
//! it, which is why those crates pin this one's exact version.

use std::error::Error;
use std::fmt::Debug;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use http::{HeaderMap, StatusCode, Uri};
use url::Url;

pub use crate::any_jar::Kind;
use crate::rules::parse::Parsed;
use crate::rules::serialize::{self, Header};
use crate::rules::store::Candidate;
use crate::rules::{domain, path};
use crate::storage::Table;
use crate::target::Target;
use crate::{
    AnyJar, Cause, Change, Context, Cookie, Explanation, Jar, Refusal, Report, StoreError,
    StoreErrorKind,
};

/// Seals [`CookieJar`](crate::CookieJar).
pub trait Sealed {}

/// A step that waits for a store.
pub type Pending<T> = Pin<Box<dyn Future<Output = Result<T, StoreError>> + Send>>;

/// A jar whose cookies live in a store. A `deadline` can shorten the store's own timeout.
pub trait Backed: Debug + Send + Sync {
    /// An in-memory jar that holds the current cookies of `url`'s site, for reading.
    fn replica(self: Arc<Self>, url: Url, deadline: Option<Instant>) -> Pending<Jar>;

    /// Applies a response, and is ready once the store has the result.
    fn receive(
        self: Arc<Self>,
        url: Url,
        headers: HeaderMap,
        context: Context,
        deadline: Option<Instant>,
    ) -> Pending<Report>;
}

/// Wraps a stored jar.
pub fn any_jar(stored: Arc<dyn Backed>) -> AnyJar {
    AnyJar(Kind::Stored(stored))
}

/// Unwraps a jar of either kind.
pub fn kind(jar: &AnyJar) -> &Kind {
    &jar.0
}

/// Gives `headers` their one `Cookie` header: the caller's own cookies, then the jar's.
pub fn attach(
    jar: &Jar,
    url: &Url,
    context: &Context,
    headers: &mut HeaderMap,
    explanation: Option<&mut Explanation>,
) {
    jar.attach(url, context, headers, explanation);
}

/// [`attach`] without the cost of parsing a URL. It works for nearly every request, and otherwise
/// returns false having done nothing.
pub fn attach_cached(jar: &Jar, uri: &Uri, context: &Context, headers: &mut HeaderMap) -> bool {
    jar.attach_cached(uri, context, headers)
}

/// [`attach`] with no jar.
pub fn merge_own(headers: &mut HeaderMap) {
    serialize::replace(headers, Header::of_own(Some(headers)));
}

/// Whether a response's cookie headers count (5.5.1): not on a 1xx, except for 101.
pub fn status_counts(status: StatusCode) -> bool {
    !status.is_informational() || status == StatusCode::SWITCHING_PROTOCOLS
}

/// Whether a response could change a jar.
pub fn touches_cookies(headers: &HeaderMap) -> bool {
    crate::jar::Present::in_response(headers).any()
}

/// The jar's clock.
pub fn now(jar: &Jar) -> SystemTime {
    jar.now().into()
}

/// [`Jar::insert`], which returns the cookies that were evicted to make room.
pub fn insert(jar: &Jar, cookie: &Cookie) -> Result<Vec<Cookie>, Refusal> {
    jar.operate(true, |op| jar.insert_in(cookie, op).map(|()| op.recorded(Cause::Evicted)))
}

/// A blank cookie with the host, default path and security that a page at `url` would give it.
pub fn cookie_at(url: &str) -> Option<Cookie> {
    let url = Url::parse(url).ok()?;
    let Target { https, host, path, .. } = Target::of_url(&url)?;
    Some(Cookie::new(host, "", "").with_path(path::default_for(path)).with_secure(https))
}

/// A cookie for `host` with the name, value and flags of a `Set-Cookie` line. A partitioned one is
/// taken to have been set at the top level.
pub fn cookie_from_line(host: &str, line: &[u8]) -> Result<Cookie, Refusal> {
    let parsed = Parsed::new(line)?;
    let partition = parsed.partitioned.then(|| format!("https://{host}").into());
    Ok(Cookie { flags: parsed.flags, partition, ..Cookie::new(host, parsed.name, parsed.value) })
}

/// The site that `url`'s cookies are filed under.
pub fn site_of_url(jar: &Jar, url: &Url) -> Option<Arc<str>> {
    Some(jar.0.table.editions.current().suffixes.site_of(Target::of_url(url)?.host).into())
}

/// The site that `cookie` would be filed under.
pub fn site_of_cookie(jar: &Jar, cookie: &Cookie) -> Result<String, Refusal> {
    let suffixes = &jar.0.table.editions.current().suffixes;
    Ok(suffixes.site_of(&Candidate::identity(cookie, suffixes)?.domain).to_owned())
}

/// Picks the sites that [`Jar::clear_domain`] could take cookies from.
pub fn sites_touching(domain: &str) -> impl Fn(&str) -> bool + Send + Sync + use<> {
    let domain = domain::from_user(domain);
    move |site| {
        domain.as_ref().is_some_and(|d| domain::matches(site, d) || domain::matches(d, site))
    }
}

/// A small empty jar with the settings of `like`, to hold one site.
pub fn empty_replica(like: &Jar) -> Jar {
    let table = Table::new(1, like.0.table.editions.current().suffixes.clone());
    Jar::from_parts(like.0.settings.clone(), table)
}

/// A replica that can change without affecting `replica`.
pub fn fork(replica: &Jar) -> Jar {
    Jar::from_parts(replica.0.settings.clone(), replica.0.table.duplicate())
}

/// Tells `jar`'s listeners of changes that were made elsewhere.
pub fn notify(jar: &Jar, changes: &[Change]) {
    jar.0.listeners.notify(changes);
}

/// Makes a [`StoreError`]. `store` must hold no password.
pub fn store_error(
    store: Arc<str>,
    kind: StoreErrorKind,
    source: Option<Box<dyn Error + Send + Sync>>,
) -> StoreError {
    StoreError { store, kind, response_arrived: false, source: source.map(Arc::from) }
}

/// Marks an error as having come after the server acted.
pub fn after_response(error: StoreError) -> StoreError {
    StoreError { response_arrived: true, ..error }
}
