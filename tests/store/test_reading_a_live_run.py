import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore

from hpcevo.store import files


def test_a_shard_may_be_replaced_between_its_index_and_its_chunk(tmp_path):
    codecs = ZstdCodec(), Crc32cCodec()
    layout = {"shape": (400,), "chunks": (100,), "shards": (400,), "compressors": codecs}
    written = zarr.create_array(tmp_path, dtype="f8", **layout)
    shard, values = tmp_path / "c" / "0", np.random.default_rng(1).random(400)
    written[:] = values
    newer = shard.read_bytes()
    written[:] = 1.0
    older = shard.read_bytes()

    class Overtaken(LocalStore):
        async def get(self, key, *arguments, **keywords):
            content = await super().get(key, *arguments, **keywords)
            if key == "c/0":
                shard.write_bytes(newer)
            return content

    array = zarr.open_array(Overtaken(tmp_path))
    with pytest.raises(ValueError, match="checksum"):
        array[100:200]
    shard.write_bytes(older)
    np.testing.assert_array_equal(files.read(array, slice(100, 200)), values[100:200])
