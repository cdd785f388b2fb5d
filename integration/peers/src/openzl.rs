//! OpenZL's generic graph at level 7, on one array of numbers.
#![expect(unsafe_code, reason = "OpenZL's crate has only its C interface")]

use openzl_sys::*;

use crate::harness::Result;

const LEVEL: i32 = 7;

fn outcome(report: ZL_Report) -> Result<usize> {
    // SAFETY: every variant of a report starts with its code, and one without an error has a value.
    unsafe {
        match report._code {
            code if code == ZL_ErrorCode_no_error => Ok(report._value._value),
            code => Err(format!("OpenZL failed with code {code}").into()),
        }
    }
}

/// Compresses `bytes`, which are numbers of `width` bytes each, aligned to that.
pub fn compress(bytes: &[u8], width: usize) -> Result<Vec<u8>> {
    let mut frame = vec![0; 2 * bytes.len() + 1024];
    let parameters = [(ZL_CParam_formatVersion, ZL_MAX_FORMAT_VERSION as i32), (ZL_CParam_compressionLevel, LEVEL)];
    // SAFETY: each handle is checked, used, and freed once. Each pointer comes with the length of its buffer.
    let len = unsafe {
        let (graph, context) = (ZL_Compressor_create(), ZL_CCtx_create());
        let input = ZL_TypedRef_createNumeric(bytes.as_ptr().cast(), width, bytes.len() / width);
        if graph.is_null() || context.is_null() || input.is_null() {
            return Err("OpenZL is out of memory".into());
        }
        let generic = ZL_GraphID { gid: ZL_StandardGraphID_compress_generic };
        let len = (parameters.into_iter())
            .try_for_each(|(name, value)| outcome(ZL_Compressor_setParameter(graph, name, value)).map(drop))
            .and_then(|()| outcome(ZL_Compressor_selectStartingGraphID(graph, generic)))
            .and_then(|_| outcome(ZL_CCtx_refCompressor(context, graph)))
            .and_then(|_| outcome(ZL_CCtx_compressTypedRef(context, frame.as_mut_ptr().cast(), frame.len(), input)));
        ZL_TypedRef_free(input);
        ZL_CCtx_free(context);
        ZL_Compressor_free(graph);
        len?
    };
    frame.truncate(len);
    Ok(frame)
}

/// A context that is kept between frames, as zstd's is.
pub struct Decompressor(*mut ZL_DCtx);

impl Decompressor {
    pub fn new() -> Result<Self> {
        // SAFETY: it has no preconditions.
        let context = unsafe { ZL_DCtx_create() };
        if context.is_null() { Err("OpenZL is out of memory".into()) } else { Ok(Self(context)) }
    }

    pub fn decompress(&self, frame: &[u8], out: &mut [f64]) -> Result<()> {
        let mut info = std::mem::MaybeUninit::uninit();
        let (start, room) = (out.as_mut_ptr().cast(), size_of_val(out));
        // SAFETY: the context lives as long as `self`, which no other thread has. Each pointer comes with the length of its
        // buffer, `info` is only written to, and any bytes are floats.
        let report = unsafe {
            ZL_DCtx_decompressTyped(self.0, info.as_mut_ptr(), start, room, frame.as_ptr().cast(), frame.len())
        };
        outcome(report).map(drop)
    }
}

impl Drop for Decompressor {
    fn drop(&mut self) {
        // SAFETY: `new` made the context, and nothing else frees it.
        unsafe { ZL_DCtx_free(self.0) }
    }
}
