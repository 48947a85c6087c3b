use std::fmt;

use super::owned::Quoted;
use super::refusal::Refusal;

/// What came of a [pasted](crate::Jar::paste) `Cookie` header. `Display` gives a line for each pair
/// that was refused.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use = "a pair may have been refused"]
pub struct Pasted {
    pub(crate) stored: usize,
    pub(crate) refused: Vec<(Vec<u8>, Refusal)>,
}

impl Pasted {
    /// How many pairs the jar took.
    pub fn stored(&self) -> usize {
        self.stored
    }

    /// The name of each pair that it did not take, with the reason.
    pub fn refused(&self) -> impl ExactSizeIterator<Item = (&[u8], &Refusal)> {
        self.refused.iter().map(|(name, why)| (&name[..], why))
    }
}

impl fmt::Display for Pasted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.refused().try_for_each(|(name, why)| writeln!(f, "refused {}: {why}", Quoted(name)))
    }
}
