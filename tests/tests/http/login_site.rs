//! A site with sessions, for the tests of `ClientOptions::login`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use http::{HeaderMap, Method, StatusCode, Uri};
use parking_lot::Mutex;
use shortbread::ClientOptions;
use tokio::sync::Notify;

use crate::everyday::{cookies, serve};

/// Stops one task until another lets it go on.
#[derive(Default)]
pub struct Gate {
    pub reached: Notify,
    pub open: Notify,
}

impl Gate {
    pub async fn pass(&self) {
        self.reached.notify_one();
        self.open.notified().await;
    }
}

/// | Path | Without a session |
/// |---|---|
/// | `/login` | A POST of `right` starts a session. Anything else gets 200. |
/// | `/public` | 200 |
/// | `/api` | 401 |
/// | `/forbidden` | 401, even with a session |
/// | `/busy` | 503, once a login has been attempted |
/// | `/then/PATH` | Acts on the request, and redirects to `/PATH` |
/// | Any other | Redirects to `/login` |
///
/// With the query `held`, the answer waits at the gate, and then changes cookies.
#[derive(Clone)]
pub struct Site {
    origin: String,
    state: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// Only `sid=` and this number is a session.
    session: Mutex<u32>,
    seen: Mutex<Vec<String>>,
    arrived: Notify,
    gate: Gate,
}

impl Site {
    pub async fn start() -> Site {
        let state = Arc::<Shared>::default();
        Site {
            origin: serve(Router::new().fallback(answer).with_state(state.clone())).await,
            state,
        }
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    pub fn gate(&self) -> &Gate {
        &self.state.gate
    }

    pub fn end_session(&self) {
        *self.state.session.lock() += 1;
    }

    /// The method, path and body of each request since the last call.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.state.seen.lock())
    }

    pub async fn until_seen(&self, request: &str) {
        while !self.state.seen.lock().iter().any(|seen| seen == request) {
            self.state.arrived.notified().await;
        }
    }

    /// How many logins were attempted since the last call.
    pub fn take_attempts(&self) -> usize {
        self.take().iter().filter(|seen| seen.starts_with("POST /login")).count()
    }

    pub fn options(&self, password: &'static str) -> ClientOptions {
        let login = self.url("/login");
        ClientOptions::new().login(is_logged_out, move |client| {
            let request = client.post(&login).body(password);
            async move {
                request.send().await?;
                Ok(())
            }
        })
    }
}

pub fn is_logged_out(response: &reqwest::Response) -> bool {
    response.status() == 401 || response.url().path() == "/login"
}

async fn answer(
    State(state): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let path = uri.path();
    state.seen.lock().push(format!("{method} {path} {body}").trim_end().into());
    state.arrived.notify_one();
    let session = format!("sid={}", state.session.lock());
    let has_session = cookies(&headers).split("; ").any(|pair| pair == session);
    let has_tried = state.seen.lock().iter().any(|seen| seen.starts_with("POST /login"));
    let mut response = match path {
        "/login" if body == "right" => [("set-cookie", session)].into_response(),
        "/login" | "/public" => "hello".into_response(),
        "/forbidden" => StatusCode::UNAUTHORIZED.into_response(),
        "/busy" if has_tried => StatusCode::SERVICE_UNAVAILABLE.into_response(),
        _ if path.starts_with("/then/") => Redirect::to(&path["/then".len()..]).into_response(),
        _ if has_session => "welcome".into_response(),
        "/api" => StatusCode::UNAUTHORIZED.into_response(),
        _ => Redirect::to("/login").into_response(),
    };
    if uri.query() == Some("held") {
        state.gate.pass().await;
        let headers = response.headers_mut();
        for line in ["sid=; Max-Age=0", "token=late", "cart=2", "new=1"] {
            headers.append("set-cookie", line.parse().unwrap());
        }
        headers.insert("delete-cookie", "\"sid\"".parse().unwrap());
        headers.insert("clear-site-data", "\"cookies\"".parse().unwrap());
    }
    response
}
