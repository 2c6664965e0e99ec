<!--
  For WinSW, the Windows service wrapper. Save its executable as C:\scanpilot\windows-service.exe, beside
  this file, and as an administrator run "windows-service.exe install", then "windows-service.exe start".
  WinSW stops the service with Ctrl-C, so the journal is closed in good order.
-->
<service>
  <id>scanpilot</id>
  <name>scanpilot</name>
  <description>Real-time precursor selection</description>
  <executable>%BASE%\venv\Scripts\python.exe</executable>
  <arguments>-m scanpilot serve --method "%BASE%\method.toml" --out "%BASE%\runs" --log-format json</arguments>
  <env name="NUMBA_CACHE_DIR" value="%BASE%\cache"/>
  <priority>AboveNormal</priority>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <stoptimeout>120 sec</stoptimeout>
  <onfailure action="restart" delay="1 sec"/>
  <log mode="roll"/>
</service>
