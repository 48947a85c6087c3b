//! Notes the requests that are made for one page.

use std::sync::Arc;

use http::header::SET_COOKIE;
use http::{Extensions, HeaderValue};
use parking_lot::Mutex;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, RequestBuilder, Result};
use shortbread::{CookieLog, Outcome, RequestCookies};
use url::Url;

use crate::page::{Step, Visit, normalized};

/// Travels with a request from one hop to the next. Clones are the same trail.
#[derive(Clone, Default)]
pub struct Trail {
    log: CookieLog,
    /// For each hop, what the log leaves out because it may be secret: the whole URL and the
    /// `Set-Cookie` lines.
    details: Arc<Mutex<Vec<Details>>>,
    /// The URLs of the page's own hops so far, without those for robots.txt.
    pub route: Arc<Mutex<Vec<Url>>>,
    /// See [`Visit::may_refetch`].
    pub may_refetch: bool,
}

type Details = (Url, Vec<HeaderValue>);

impl Trail {
    pub fn new(visit: &Visit) -> Trail {
        Trail { may_refetch: visit.may_refetch, ..Trail::default() }
    }

    pub fn attach_to(&self, request: RequestBuilder) -> RequestBuilder {
        request.cookie_log(&self.log).with_extension(self.clone())
    }

    /// Whether any `Set-Cookie` line so far had this outcome.
    pub fn has_seen(&self, outcome: &Outcome) -> bool {
        let hops = self.log.hops();
        let mut lines = hops.iter().flat_map(|hop| hop.report().set_cookie());
        lines.any(|line| line.outcome() == outcome)
    }

    pub fn steps(&self) -> Vec<Step> {
        let hops = self.log.hops().into_iter().zip(self.details.lock().clone());
        hops.map(|(hop, (url, set_cookie))| Step { url, hop, set_cookie }).collect()
    }
}

/// Fills in a request's trail. It must be the last `each_hop` middleware, to see the same hops as the log.
pub struct Recorder;

#[async_trait::async_trait]
impl Middleware for Recorder {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let details = extensions.get_or_insert_default::<Trail>().details.clone();
        let index = details.lock().len();
        details.lock().push((normalized(request.url()), Vec::new()));
        let response = next.run(request, extensions).await?;
        details.lock()[index].1 = response.headers().get_all(SET_COOKIE).iter().cloned().collect();
        Ok(response)
    }
}
