//! A blocking client of the control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{ExtendedRequest, Reply, Request, SOCKET_VARIABLE, Screenshot};

const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no Dormer at {} ({cause}); start `dormer run`, or set {SOCKET_VARIABLE}", path.display())]
    Unreachable { path: PathBuf, cause: io::Error },
    #[error("{0}")]
    Refused(String),
    #[error("Dormer has closed the connection")]
    Closed,
    #[error("Dormer does not answer: {0}")]
    Io(#[from] io::Error),
    #[error("cannot read Dormer's answer: {0}")]
    Malformed(String),
}

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(path: &Path) -> Result<Self, Error> {
        let unreachable = |cause| Error::Unreachable { path: path.to_owned(), cause };
        Self::new(UnixStream::connect(path).map_err(unreachable)?)
    }

    /// Uses a socket that is already connected.
    pub fn new(socket: UnixStream) -> Result<Self, Error> {
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(socket)))
    }

    pub fn request<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T, Error> {
        self.exchange(request)
    }

    /// Has Dormer replace itself with the program on disk, and returns once that one is ready.
    /// Dormer refuses if that would end a guest's QEMU.
    pub fn restart(mut self) -> Result<(), Error> {
        self.exchange(&ExtendedRequest::Restart)
    }

    /// Does as [`Self::restart`], even if that ends a guest's QEMU.
    pub fn force_restart(mut self) -> Result<(), Error> {
        self.exchange(&serde_json::json!({ "request": "restart", "force": true }))
    }

    /// Sends [`ExtendedRequest::SwitchConsole`].
    pub fn switch_console(&mut self, domain: Option<&str>) -> Result<String, Error> {
        self.exchange(&ExtendedRequest::SwitchConsole { domain: domain.map(Into::into) })
    }

    /// Sends [`ExtendedRequest::WaylandSocket`].
    pub fn open_wayland_socket(&mut self, domain: &str) -> Result<PathBuf, Error> {
        self.exchange(&ExtendedRequest::WaylandSocket { domain: domain.into() })
    }

    fn exchange<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> Result<T, Error> {
        let line = serde_json::to_string(request).map_err(io::Error::from)?;
        match writeln!(self.0.get_mut(), "{line}") {
            // Dormer says why it refuses a client before it closes the connection.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
            written => written?,
        }
        match self.receive()? {
            Reply::Ok(answer) => Ok(answer),
            Reply::Error(message) => Err(Error::Refused(message)),
        }
    }

    /// Returns a PNG file.
    pub fn screenshot(
        &mut self,
        tile: Option<&str>,
        output: Option<&str>,
    ) -> Result<Vec<u8>, Error> {
        let request =
            Request::Screenshot { tile: tile.map(Into::into), output: output.map(Into::into) };
        let Screenshot { png } = self.request(&request)?;
        BASE64_STANDARD.decode(png).map_err(|error| Error::Malformed(error.to_string()))
    }

    /// Subscribes, and waits for each event for as long as it takes.
    pub fn events<T: DeserializeOwned>(
        mut self,
    ) -> Result<impl Iterator<Item = Result<T, Error>>, Error> {
        self.request::<()>(&Request::Events)?;
        self.0.get_ref().set_read_timeout(None)?;
        Ok(std::iter::repeat_with(move || self.receive()))
    }

    fn receive<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let mut line = Vec::new();
        match self.0.read_until(b'\n', &mut line).map_err(|error| (error.kind(), error)) {
            Ok(0) | Err((ErrorKind::ConnectionReset, _)) => return Err(Error::Closed),
            Ok(_) => {}
            Err((ErrorKind::WouldBlock, _)) => {
                let cause = format!("nothing came in {PATIENCE:?}; its log may say why");
                return Err(io::Error::new(ErrorKind::TimedOut, cause).into());
            }
            Err((_, error)) => return Err(error.into()),
        }
        serde_json::from_slice(&line).map_err(|error| Error::Malformed(error.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_read_although_the_connection_closed_before_the_request() {
        let (socket, mut server) = UnixStream::pair().unwrap();
        server.write_all(b"{\"error\":\"too many\"}\n").unwrap();
        drop(server);
        let refusal = Client::new(socket).unwrap().request::<()>(&Request::Status).unwrap_err();
        assert_eq!(refusal.to_string(), "too many");
    }

    #[test]
    fn an_answer_that_is_not_utf_8_is_malformed_and_the_next_is_read() {
        let (socket, mut server) = UnixStream::pair().unwrap();
        server.write_all(b"{\"error\":\"\x8e\"}\n{\"ok\":null}\n").unwrap();
        let mut client = Client::new(socket).unwrap();
        assert!(matches!(client.request::<()>(&Request::Reload), Err(Error::Malformed(_))));
        client.request::<()>(&Request::Reload).unwrap();
    }
}
