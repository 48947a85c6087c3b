//! A browser's cookie jar for HTTP clients.

pub use shortbread_core::{
    AnyJar, Blocked, Cause, Change, Context, Cookie, CookieJar, Explanation, Ignored, Jar,
    JarBuilder, Outcome, Prefix, PublicSuffixes, Refusal, Report, SameSite, SetCookieLine,
    StoreError, StoreErrorKind, Subscription, SuffixListError, Verdict, Withheld,
};
#[cfg(feature = "cookie-provider")]
pub use shortbread_reqwest::CookieProvider;
#[cfg(feature = "reqwest")]
pub use shortbread_reqwest::{
    ClientError, ClientWithMiddleware, Redirects, TooManyRedirects, WithCookies,
};
#[cfg(feature = "files")]
pub use shortbread_store::{
    CookieFiles, FileError, FileErrorKind, Format, LoadReport, Loss, Position, SaveOptions,
    SaveReport, Skip,
};
#[cfg(any(feature = "sqlite", feature = "redis"))]
pub use shortbread_store::{Store, StoreBuilder, StoredFileError, StoredJar};
pub use shortbread_tower::{CookieLayer, CookieLog, CookieOptions, CookieService, Hop, future};
