//! The dialect: every datagram is sealed for one direction of one pair of nodes, under an index
//! that is accepted once.
//!
//! A frame is a version byte, the index as 8 big-endian bytes, the ciphertext and a 16-byte tag.

mod used;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce, Tag};
use hkdf::Hkdf;
use sha2::Sha256;

pub use used::{MOST_GAPS, UsedIndexes};

/// As a CoAP header this would be version 0, so a frame is never mistaken for a message.
const VERSION: u8 = 1;
const HEADER: usize = 9;
const TAG: usize = 16;
/// How many bytes sealing adds.
pub const OVERHEAD: usize = HEADER + TAG;

/// What the key for each direction is derived from.
pub struct Secret(Hkdf<Sha256>);

pub type Key = [u8; 32];

impl Secret {
    pub fn new(bytes: &[u8; 32]) -> Self {
        Self(Hkdf::new(Some(b"testbed dialect 1"), bytes))
    }

    pub fn key(&self, from: &str, to: &str) -> Key {
        // The length keeps ("ab", "c") apart from ("a", "bc").
        let info = [&(from.len() as u32).to_be_bytes(), from.as_bytes(), to.as_bytes()];
        let mut key = Key::default();
        self.0.expand_multi_info(&info, &mut key).expect("HKDF-SHA256 can give 32 bytes");
        key
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("not a dialect frame")]
    NotAFrame,
    #[error("not sealed by this sender for this receiver")]
    BadSeal,
    #[error("index already used")]
    Replayed,
}

/// The cipher of one direction.
pub struct Cipher(ChaCha20Poly1305);

impl Cipher {
    pub fn new(key: &Key) -> Self {
        Self(ChaCha20Poly1305::new(key.into()))
    }

    /// The caller must never seal twice under one index.
    pub fn seal(&self, index: u64, message: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(message.len() + OVERHEAD);
        frame.push(VERSION);
        frame.extend(index.to_be_bytes());
        frame.extend(message);
        let (header, body) = frame.split_at_mut(HEADER);
        let tag = self.0.encrypt_inout_detached(&nonce(index), header, body.into());
        frame.extend(tag.expect("a datagram is far below the cipher's limit"));
        frame
    }

    /// Returns the message, and only then marks its index as used: a forged frame must not be
    /// able to burn an index.
    pub fn open(&self, frame: &[u8], used: &mut UsedIndexes) -> Result<Vec<u8>, Refusal> {
        let index = index_of(frame).ok_or(Refusal::NotAFrame)?;
        let (header, rest) = frame.split_at(HEADER);
        let (body, tag) = rest.split_last_chunk::<TAG>().ok_or(Refusal::NotAFrame)?;
        let mut message = body.to_vec();
        self.0
            .decrypt_inout_detached(&nonce(index), header, message.as_mut_slice().into(), &Tag::from(*tag))
            .map_err(|_| Refusal::BadSeal)?;
        if used.insert(index) { Ok(message) } else { Err(Refusal::Replayed) }
    }
}

/// The index that a frame claims. It proves nothing until the frame has been opened.
pub fn index_of(frame: &[u8]) -> Option<u64> {
    match frame {
        [VERSION, rest @ ..] if frame.len() >= OVERHEAD => {
            rest.first_chunk().copied().map(u64::from_be_bytes)
        }
        _ => None,
    }
}

fn nonce(index: u64) -> Nonce {
    let mut nonce = Nonce::default();
    nonce[4..].copy_from_slice(&index.to_be_bytes());
    nonce
}
