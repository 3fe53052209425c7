<?php
// usage: php cache.php HOST PORT IS_BINARY

function check($what, $found, $expected)
{
    if ($found !== $expected) {
        echo $what, ': ', var_export($found, true), ', not ', var_export($expected, true), "\n";
        exit(1);
    }
}

$cache = new Memcached();
$cache->setOption(Memcached::OPT_BINARY_PROTOCOL, (bool) $argv[3]);
$cache->setOption(Memcached::OPT_TCP_NODELAY, true);
$cache->addServer($argv[1], (int) $argv[2]);

check('version', array_values($cache->getVersion()), ['1.6.45']);
$values = ['text' => str_repeat('compressible', 1000), 'number' => 7, 'list' => [1.5, null]];
check('setMulti', $cache->setMulti($values), true);
check('getMulti', $cache->getMulti([...array_keys($values), 'none']), $values);
check('add', [$cache->add('number', 8), $cache->replace('none', 8)], [false, false]);
check('counters', [$cache->increment('number', 5), $cache->decrement('number', 2)], [12, 10]);
$cas = $cache->get('list', null, Memcached::GET_EXTENDED)['cas'];
check('cas', [$cache->cas($cas, 'list', 'new'), $cache->cas($cas, 'list', 'newer')], [true, false]);
check('cas result', $cache->getResultCode(), Memcached::RES_DATA_EXISTS);
check('touch', [$cache->touch('list', 100), $cache->touch('none', 100)], [true, false]);
check('delete', [$cache->delete('list'), $cache->get('list')], [true, false]);
check('stats', array_values($cache->getStats())[0]['curr_items'], 2);
check('flush', [$cache->flush(), $cache->get('text')], [true, false]);
echo "passed\n";
