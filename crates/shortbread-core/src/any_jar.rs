use std::fmt;
use std::sync::Arc;

use crate::Jar;
use crate::internal::{Backed, Sealed};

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

/// What goes wherever a jar goes: [`Jar`], `StoredJar` and [`AnyJar`]. It is sealed.
pub trait CookieJar: Sealed + Clone + Into<AnyJar> {
    /// What a service holds: a [`Jar`] if it cannot fail, or else an [`AnyJar`].
    type Held: From<Self>;
}

impl Sealed for Jar {}

impl CookieJar for Jar {
    type Held = Jar;
}

impl Sealed for AnyJar {}

impl CookieJar for AnyJar {
    type Held = AnyJar;
}
