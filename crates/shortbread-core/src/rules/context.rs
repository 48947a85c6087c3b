use std::fmt;
use std::sync::Arc;

use http::Method;
use url::Url;

/// Why a request is made. It drives `SameSite`, `Partitioned` and third-party blocking, for
/// sending, setting and deleting alike.
///
/// The default is an address typed into a browser: same-site and top-level.
///
/// | Request | Sends | May set, or name in `Delete-Cookie` | Partition |
/// |---|---|---|---|
/// | same-site | all | all | the URL's site |
/// | cross-site navigation, safe method | `Lax`, unset, `None` | all | the URL's site |
/// | cross-site navigation, other method | unset, `None` | all | the URL's site |
/// | cross-site subresource | `None` | `None` | the top-level site |
///
/// ```
/// # use shortbread_core::{Context, Jar};
/// let (bank, blog) = ("https://bank.test/".parse()?, "https://blog.test/".parse()?);
/// let jar = Jar::new();
/// jar.set_cookie(&bank, "sid=1; SameSite=Lax")?;
/// assert!(jar.cookie_header_in(&bank, &Context::navigation(&blog)).is_some());
/// assert!(jar.cookie_header_in(&bank, &Context::subresource(&blog)).is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Context {
    pub(crate) top_level: Option<Arc<Url>>,
    pub(crate) subresource: bool,
    pub(crate) unsafe_method: bool,
}

impl Context {
    /// A link followed, or a form submitted, from the page `from`.
    pub fn navigation(from: &Url) -> Context {
        Context { top_level: Some(Arc::new(from.clone())), ..Context::default() }
    }

    /// An image, script, frame or `fetch` inside the page `top_level`.
    pub fn subresource(top_level: &Url) -> Context {
        Context { subresource: true, ..Context::navigation(top_level) }
    }

    /// Sets the request's method, which is `GET` otherwise. The layer and the reqwest wrapper take
    /// it from each request by themselves.
    #[must_use]
    pub fn with_method(mut self, method: &Method) -> Context {
        self.unsafe_method = !method.is_safe();
        self
    }
}

impl fmt::Debug for Context {
    // The rest of a URL may hold secrets, and plays no part.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("top_level", &self.top_level.as_deref().and_then(Url::host_str))
            .field("subresource", &self.subresource)
            .field("unsafe_method", &self.unsafe_method)
            .finish()
    }
}
