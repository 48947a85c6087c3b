use std::fmt;

use crate::cookie::owned::Quoted;
use crate::cookie::refusal::Refusal;

/// The result of [pasting](crate::Jar::paste) a `Cookie` header. `Display` gives a line for each
/// pair that was refused, and for each assumption that was made about the text.
#[derive(Clone, Default, PartialEq, Eq)]
#[must_use = "a pair may have been refused"]
pub struct Pasted {
    pub(crate) stored: usize,
    pub(crate) refused: Vec<(Vec<u8>, Refusal)>,
    /// Each with the number of its line.
    pub(crate) assumptions: Vec<(usize, Assumption)>,
}

impl Pasted {
    /// How many pairs were stored.
    pub fn stored(&self) -> usize {
        self.stored
    }

    /// The name of each pair that was refused, with the reason. A damaged name is left empty, since
    /// it may hold a value.
    pub fn refused(&self) -> impl ExactSizeIterator<Item = (&[u8], &Refusal)> {
        self.refused.iter().map(|(name, why)| (&name[..], why))
    }
}

impl fmt::Display for Pasted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.refused()
            .try_for_each(|(name, why)| writeln!(f, "refused {}: {why}", Quoted(name)))?;
        self.assumptions
            .iter()
            .try_for_each(|(line, assumption)| writeln!(f, "line {line}: {assumption}"))
    }
}

impl fmt::Debug for Pasted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let refused: Vec<_> = self.refused().map(|(name, why)| (Quoted(name), why)).collect();
        f.debug_struct("Pasted")
            .field("stored", &self.stored)
            .field("refused", &refused)
            .field("assumptions", &self.assumptions)
            .finish()
    }
}

/// What was assumed about copied text that could be read in two ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Assumption {
    /// A line break inside a pair was removed.
    #[error("the header seems to have been wrapped, so its lines are joined")]
    Wrapped,
    /// A line break was read as separating two pairs.
    #[error(
        "the line is read as more cookies; if it is the wrapped end of the line above, join the two"
    )]
    NotWrapped,
    /// The `NAME=` before the first pair was dropped.
    #[error("the name before the first `=` is read as a variable, and not as a cookie")]
    Variable,
    /// Each `\"` in a value became `"`.
    #[error(
        "a value has a backslash before each quote, as a console shows it; the backslashes are removed"
    )]
    EscapedQuotes,
    /// A pair that looked like Latin-1 was decoded as UTF-8.
    #[error("a cookie looks like UTF-8 that was shown as Latin-1, and is read as that UTF-8")]
    Latin1,
    /// The line was read as `Set-Cookie`, so only its first pair was used.
    #[error("it is read as a Set-Cookie line, without its attributes; `set_cookie` keeps those")]
    SetCookie,
}
