//! Reads remote objects through a block cache, with read-ahead.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::file::Source;
use crate::file::cache::{Cache, CacheKey};
use crate::store::object::{Direct, Object};

const BLOCK: u64 = 1 << 20;
/// The number of blocks to fetch when a read is sequential, which is when the previous block is cached.
const BLOCKS_AHEAD: u64 = 8;
const CACHE_BYTES: usize = 128 << 20;

/// The blocks that one conversion has fetched recently, by store, path and block number.
#[derive(Clone)]
pub(crate) struct BlockCache(Arc<Cache>);

impl Default for BlockCache {
    fn default() -> Self {
        Self(Arc::new(Cache::new(CACHE_BYTES)))
    }
}

/// A remote object that is read through a [`BlockCache`].
pub(crate) struct Buffered {
    pub object: Direct,
    pub blocks: BlockCache,
}

impl Buffered {
    fn block(&self, number: u64) -> io::Result<Bytes> {
        let (Direct(Object { store, meta, .. }), BlockCache(cache)) = (&self.object, &self.blocks);
        let key = |number: u64| CacheKey::of("block", (Arc::as_ptr(store).addr(), &meta.location, number));
        if let Some(block) = cache.get::<Bytes>(&key(number)) {
            return Ok(Bytes::clone(&block));
        }
        let is_sequential = number > 0 && cache.get::<Bytes>(&key(number - 1)).is_some();
        let end = meta.size.min((number + if is_sequential { BLOCKS_AHEAD } else { 1 }) * BLOCK);
        let bytes = self.object.read(number * BLOCK..end)?;
        // Copy each block, so that evicting it frees its memory.
        for (number, block) in (number..).zip(bytes.chunks(BLOCK as usize)) {
            cache.insert(key(number), &Arc::new(Bytes::copy_from_slice(block)), block.len());
        }
        Ok(bytes.slice(..bytes.len().min(BLOCK as usize)))
    }
}

impl Source for Buffered {
    fn size(&self) -> io::Result<u64> {
        self.object.size()
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.end > self.size()? {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = Vec::new();
        for number in (range.start / BLOCK..range.end.div_ceil(BLOCK)).filter(|_| !range.is_empty()) {
            let start = number * BLOCK;
            bytes.extend_from_slice(
                &self.block(number)?.read(range.start.max(start) - start..(range.end - start).min(BLOCK))?,
            );
        }
        Ok(bytes.into())
    }
}
