# usage: ruby dalli.rb HOST:PORT [USER PASSWORD]
require 'dalli'

def check(what, found, expected)
  abort "#{what}: #{found.inspect}, not #{expected.inspect}" unless found == expected
end

Dalli.logger.level = Logger::ERROR
address, username, password = ARGV
cache = Dalli::Client.new(address, { username: username, password: password, socket_timeout: 60 }.compact)

check 'version', cache.version.values, ['1.6.45']
values = (1..500).to_h { |number| ["key:#{number}", { number: number }] }
cache.multi { values.each { |key, value| cache.set(key, value) } }
check 'get_multi', cache.get_multi(*values.keys, 'none'), values
check 'add', cache.add('key:1', 'again'), false
cache.replace('none', 'value')
check 'replace', cache.get('none'), nil
check 'fetch', [cache.fetch('made') { 1 }, cache.fetch('made') { 2 }], [1, 1]
cache.cas('made') { |value| value + 10 }
check 'cas', cache.gat('made', 100), 11
check 'counters', [cache.incr('n', 1, 0, 40), cache.incr('n', 5), cache.decr('n', 3)], [40, 45, 42]
cache.append('n', '!')
check 'append', cache.get('n', raw: true), '42!'
check 'touch', [cache.touch('n', 100), cache.touch('none', 100)], [true, nil]
check 'delete', [cache.delete('n'), cache.get('n')], [true, nil]
check 'stats', cache.stats.values.first['curr_items'], '501'
cache.flush
check 'flush', cache.get('made'), nil
puts 'passed'
