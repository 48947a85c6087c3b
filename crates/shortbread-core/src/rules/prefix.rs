//! Cookie name prefixes (4.1.3; 5.4.3 steps 13 to 17).

use crate::cookie::flags::Flags;
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::Refusal;

/// `whole_host` says that the cookie was given `Path=/` and no `Domain`.
#[inline]
pub(crate) fn check(
    name: &[u8],
    value: &[u8],
    flags: Flags,
    whole_host: bool,
) -> Result<(), Refusal> {
    if name.is_empty() && Prefix::of(value).is_some() {
        return Err(Refusal::NamelessPrefix);
    }
    let Some(prefix) = Prefix::of(name) else { return Ok(()) };
    let kept = flags.contains(Flags::SECURE)
        && (whole_host || !prefix.needs_whole_host())
        && (flags.contains(Flags::HTTP_ONLY) || !prefix.needs_http_only());
    if kept { Ok(()) } else { Err(Refusal::Prefix(prefix)) }
}
