use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use http::HeaderMap;
use url::Url;

use super::handle::Jar;
use super::store_error::StoreError;
use crate::cookie::report::Report;
use crate::rules::context::Context;

/// A jar of either kind, in memory or stored, for when that is decided at run time. Make one with
/// `From`. It is for giving to a client; keep the jar itself to list or change its cookies.
#[derive(Clone)]
pub struct AnyJar(pub(crate) Kind);

/// What an [`AnyJar`] holds.
#[derive(Clone, Debug)]
pub enum Kind {
    /// Ready at once, and cannot fail.
    Memory(Jar),
    /// Has to be awaited.
    Stored(Arc<dyn Backed>),
}

impl From<Jar> for AnyJar {
    fn from(jar: Jar) -> AnyJar {
        AnyJar(Kind::Memory(jar))
    }
}

impl<J: CookieJar> From<&J> for AnyJar {
    fn from(jar: &J) -> AnyJar {
        jar.clone().into()
    }
}

impl fmt::Debug for AnyJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Memory(jar) => jar.fmt(f),
            Kind::Stored(jar) => jar.fmt(f),
        }
    }
}

/// What goes wherever a jar goes: [`Jar`], `StoredJar` and [`AnyJar`], or a reference to one. It
/// is sealed.
pub trait CookieJar: Sealed + Clone + Into<AnyJar> {
    /// What a service holds: a [`Jar`] if it cannot fail, or else an [`AnyJar`].
    type Held: From<Self>;
}

/// Seals [`CookieJar`].
pub trait Sealed {}

/// A step that waits for a store.
pub type Pending<T> = Pin<Box<dyn Future<Output = Result<T, StoreError>> + Send>>;

/// A jar whose cookies live in a store. A `deadline` can shorten the store's own timeout.
pub trait Backed: fmt::Debug + Send + Sync {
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

impl Sealed for Jar {}

impl CookieJar for Jar {
    type Held = Jar;
}

impl Sealed for AnyJar {}

impl CookieJar for AnyJar {
    type Held = AnyJar;
}

impl<J: Sealed> Sealed for &J {}

impl<'a, J: CookieJar> CookieJar for &'a J
where
    J::Held: From<&'a J>,
{
    type Held = J::Held;
}

impl From<&Jar> for Jar {
    /// Another handle to the same jar, as `clone` gives.
    fn from(jar: &Jar) -> Jar {
        jar.clone()
    }
}
